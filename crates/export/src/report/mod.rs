//! The doctor's report as text, as JSON and as a page.

mod content;
mod html;
mod json;
mod plot;
mod text;
mod times;

pub use content::name_of;
pub use html::render as html;
pub use json::render as json;
pub use text::{render as text, style_of};
