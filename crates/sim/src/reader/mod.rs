//! One simulated reader: all that its description says of the line, around a [`Device`].

mod console;
mod device;
mod generic;
mod packet;
mod settings;
mod state;

pub(crate) use device::Device;
pub(crate) use generic::Generic;
pub(crate) use settings::Settings;
pub(crate) use state::Reader;
