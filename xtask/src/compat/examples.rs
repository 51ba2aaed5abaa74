//! Turns a crate's documentation examples into programs, so that a type check covers them.

use std::fs;
use std::path::{Path, PathBuf};

use xtask::Result;

/// Writes each example of the crate in `dir` into its folder `examples`, and counts them.
pub(super) fn extract(dir: &Path) -> Result<usize> {
    let mut files = vec![dir.join("README.md")];
    list_files(&dir.join("src"), &mut files)?;
    fs::create_dir_all(dir.join("examples"))?;
    let mut count = 0;
    for file in files {
        let text = fs::read_to_string(&file)?;
        let is_markdown = file.ends_with("README.md");
        let docs = text
            .lines()
            .map(|line| if is_markdown { line } else { doc_comment(line) });
        let place = file
            .strip_prefix(dir.parent().unwrap_or(dir))?
            .with_extension("");
        let place = place.to_string_lossy().replace(['/', '\\', '-'], "_");
        for (line, code) in examples(docs) {
            fs::write(
                dir.join(format!("examples/{place}_{line}.rs")),
                program(&code),
            )?;
            count += 1;
        }
    }
    match count {
        0 => Err(format!("found no example in {}", dir.display()).into()),
        _ => Ok(count),
    }
}

fn list_files(dir: &Path, files: &mut Vec<PathBuf>) -> Result {
    for entry in fs::read_dir(dir)? {
        match entry?.path() {
            folder if folder.is_dir() => list_files(&folder, files)?,
            file => files.push(file),
        }
    }
    Ok(())
}

/// The text of a line's doc comment, or nothing.
fn doc_comment(line: &str) -> &str {
    let line = line.trim_start();
    let text = line.strip_prefix("///").or(line.strip_prefix("//!"));
    text.unwrap_or_default()
}

/// The code that must compile, with its hidden lines, each piece after the number of its first line.
fn examples<'a>(docs: impl Iterator<Item = &'a str>) -> Vec<(usize, String)> {
    let mut lines = (1..).zip(docs.map(str::trim));
    let mut examples = Vec::new();
    while let Some((number, fence)) = lines.find(|line| line.1.starts_with("```")) {
        let code = lines.by_ref().take_while(|line| line.1 != "```");
        let code = code.map(|(_, line)| match line {
            "#" => "",
            _ => line.strip_prefix("# ").unwrap_or(line),
        });
        let code = code.collect::<Vec<_>>().join("\n");
        let mut tags = fence[3..].split(',');
        let is_rust = tags.all(|tag| ["", "rust", "no_run", "standalone_crate"].contains(&tag));
        // That type exists in WebAssembly alone.
        if is_rust && !code.contains("WasmHeap") {
            examples.push((number, code));
        }
    }
    examples
}

/// Gives an example the `main` that rustdoc would.
fn program(code: &str) -> String {
    let main = if code.contains("fn main(") {
        code.to_owned()
    } else if code.ends_with("(())") {
        format!("fn main() -> Result<(), impl core::fmt::Debug> {{\n{code}\n}}")
    } else {
        format!("fn main() {{\n{code}\n}}")
    };
    format!("#![allow(warnings, missing_docs)]\n{main}\n")
}
