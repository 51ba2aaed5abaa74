//! The README's table of headline figures, whose rows are copies from the benchmark page.

use xtask::Result;

/// Gives each row of `readme` that is the crate `name`'s the peer and the ratio that the same
/// measure has in `section`, the crate's part of the benchmark page.
pub(crate) fn refresh(readme: &str, name: &str, section: &str) -> Result<String> {
    let start = format!("| `{name}` ");
    let lines = readme.lines().map(|line| {
        let measure = (line.strip_prefix(&start)).and_then(|row| row.split_inclusive('|').nth(1));
        let Some(measure) = measure else {
            return Ok(format!("{line}\n"));
        };
        let is_same = |row: &&str| row.split_inclusive('|').nth(1) == Some(measure);
        match section.lines().find(is_same) {
            Some(row) => Ok(format!("{start}{row}\n")),
            None => Err(format!("the benchmark lacks this row of the README: {line}").into()),
        }
    });
    lines.collect()
}

#[cfg(test)]
mod tests {
    use super::refresh;

    #[test]
    fn only_the_crates_rows_change_and_a_stale_one_is_an_error() {
        let section = "| Code size | talc | 3x |\n| Code | slab | 2x |\n";
        let readme = "| `slot` | Code | old | 1x |\n| `pager` | Code | talc | 1x |\n";
        assert_eq!(
            refresh(readme, "slot", section).unwrap(),
            "| `slot` | Code | slab | 2x |\n| `pager` | Code | talc | 1x |\n"
        );
        assert!(refresh("| `slot` | RAM | slab | 1x |", "slot", section).is_err());
    }
}
