//! Lists the built-in descriptions, so that adding one touches only its own file.

use std::fmt::Write as _;
use std::path::Path;
use std::{env, fs};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=builtin");
    let mut source = String::new();
    for (constant, folder) in [
        ("READERS", "readers"),
        ("TAGS", "tags"),
        ("CARDS", "tags/cards"),
    ] {
        let mut files = Vec::new();
        for entry in fs::read_dir(Path::new("builtin").join(folder))
            .into_iter()
            .flatten()
        {
            files.push(entry?.file_name().to_string_lossy().into_owned());
        }
        files.sort();
        writeln!(source, "const {constant}: &[BuiltinFile] = &[")?;
        for stem in files.iter().filter_map(|file| file.strip_suffix(".toml")) {
            // A number before the name, as in `10-name.toml`, only gives the order.
            let name = match stem.split_once('-') {
                Some((order, name)) if order.parse::<u32>().is_ok() => name,
                _ => stem,
            };
            let path =
                format!(r#"concat!(env!("CARGO_MANIFEST_DIR"), "/builtin/{folder}/{stem}.toml")"#);
            // Knowing this spares the program from parsing every file to find a family.
            let text = fs::read_to_string(format!("builtin/{folder}/{stem}.toml"))?;
            let extends = text
                .lines()
                .find_map(|line| line.strip_prefix("extends = ")?.split('"').nth(1));
            let has_lines = text.lines().any(|line| line == r#"kind = "line""#);
            writeln!(
                source,
                "BuiltinFile {{ name: {name:?}, extends: {extends:?}, has_lines: {has_lines}, text: include_str!({path}) }},"
            )?;
        }
        writeln!(source, "];")?;
    }
    Ok(fs::write(
        Path::new(&env::var("OUT_DIR")?).join("builtin.rs"),
        source,
    )?)
}
