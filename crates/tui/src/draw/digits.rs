//! Figures of any size, in half blocks.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;

/// Five rows of three dots, an octal digit each.
fn dots(character: char) -> u32 {
    const DIGITS: [u32; 10] = [
        0o75557, 0o26227, 0o71747, 0o71717, 0o55711, 0o74717, 0o74757, 0o71111, 0o75757, 0o75717,
    ];
    match character {
        '0'..='9' => DIGITS[character as usize - '0' as usize],
        '%' => 0o51245,
        '.' => 0o00002,
        '-' => 0o00700,
        _ => 0,
    }
}

/// How many lines figures of this scale take.
pub(super) fn height(scale: u16) -> u16 {
    scale.saturating_mul(5).div_ceil(2)
}

/// Writes up to four characters, flush right in a field of four that is centred in `area`.
pub(super) fn draw(buffer: &mut Buffer, area: Rect, text: &str, scale: u16, style: Style) {
    let glyphs: Vec<u32> = format!("{text:>4}").chars().map(dots).collect();
    let (scale, width) = (usize::from(scale.max(1)), usize::from(area.width));
    let margin = width.saturating_sub(15 * scale) / 2;
    let is_set = |x: usize, half_line: usize| {
        let (column, row) = (x / scale, half_line / scale);
        let glyph = glyphs.get(column / 4).filter(|_| column % 4 < 3 && row < 5);
        glyph.is_some_and(|dots| dots >> (14 - 3 * row - column % 4) & 1 == 1)
    };
    for (y, line) in area.rows().enumerate() {
        for (x, position) in line.positions().skip(margin).enumerate() {
            let block = match (is_set(x, 2 * y), is_set(x, 2 * y + 1)) {
                (true, true) => "█",
                (true, false) => "▀",
                (false, true) => "▄",
                (false, false) => continue,
            };
            buffer[position].set_symbol(block).set_style(style);
        }
    }
}
