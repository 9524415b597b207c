//! The byte order of binary files.

/// The byte order of a file's own numbers.
#[derive(Clone, Copy, Default)]
pub(crate) struct ByteOrder {
    pub(crate) is_big: bool,
}

macro_rules! number_at {
    ($($type:ident),+) => {$(
        #[inline]
        pub(crate) fn $type(self, bytes: &[u8], offset: usize) -> Option<$type> {
            let bytes = *bytes.get(offset..)?.first_chunk()?;
            Some(if self.is_big { $type::from_be_bytes(bytes) } else { $type::from_le_bytes(bytes) })
        }
    )+};
}

impl ByteOrder {
    pub(crate) const LITTLE: ByteOrder = ByteOrder { is_big: false };

    number_at!(u16, u32, u64);
}
