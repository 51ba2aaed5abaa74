//! The linear memory that a growing vector takes, in the module of `benches/wasm` under Node.

use std::process::Command;

use super::{Report, Table};
use crate::cross::{Toolchain, WASM};
use crate::process::Run;
use crate::{Result, root};

const MIB: f64 = (1 << 20) as f64;

/// The module's exports, which check their own results.
const CASES: [(&str, &str); 4] = [
    ("alone", "one vector"),
    ("among_others", "with a small block after each doubling"),
    (
        "beside_another_grower",
        "while other code grows the memory too",
    ),
    (
        "at_once_after_another_grower",
        "all at once, after other code has grown it",
    ),
];

pub(super) fn grow(report: &mut Report) -> Result {
    let mut table = Table {
        id: "wasm".into(),
        title: "WebAssembly: growing a vector to 64 MiB".into(),
        unit: "MiB",
        method: "The module's linear memory afterwards, under Node. The vector doubles, and its \
            content is checked. talc is shown with each of its two sources.",
        figures: Vec::new(),
    };
    let (package, toolchain) = (root().join("benches/wasm"), Toolchain::find(WASM)?);
    let mut run = |feature: &str, name: &str| -> Result<Vec<f64>> {
        let args = format!("build --quiet --release --no-default-features --features={feature}");
        toolchain.cargo(&package, &args).run()?;
        let measure = |(export, case): &(&str, &str)| {
            let mut node = Command::new("node");
            node.arg(package.join("run.mjs"))
                .arg(toolchain.release_binary("heap_wasm.wasm"));
            let bytes: f64 = node.arg(export).read()?.trim().parse()?;
            Ok(table.record(case, name, bytes / MIB))
        };
        CASES.iter().map(measure).collect()
    };
    let ours = run("pager", "pager")?;
    let (extends, claims) = (
        run("talc-extend", "talc, extending")?,
        run("talc-claim", "talc, claiming")?,
    );
    let [alone, among_others, scattered, at_once] =
        [0, 1, 2, 3].map(|case| extends[case].min(claims[case]) / ours[case]);
    let measure = "WebAssembly: memory for a growing vector";
    report.ratio(measure, "talc", alone.min(among_others));
    report.at_least(measure, 1.0, alone.min(among_others), "x");
    report.ratio(&format!("{measure}, {}", CASES[2].1), "talc", scattered);
    let measure = "WebAssembly: memory for one block, after other code has grown it";
    report.at_least(measure, 0.95, at_once, "x");
    report.tables.push(table);
    Ok(())
}
