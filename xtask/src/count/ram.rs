//! The RAM that a heap needs for the traces of embedded programs.

use super::image::Image;
use super::{Heap, Level, Report, Table, chosen, greatest};
use crate::Result;
use crate::qemu::CORTEX_M3;
use crate::workload::Workload;

pub(super) fn needed(report: &mut Report, heaps: &[Heap]) -> Result {
    let mut table = Table {
        id: "m3-ram".into(),
        title: "Cortex-M3: the heap that a program needs".into(),
        unit: "% of the peak",
        method: "The least heap, its control structure included, from which every larger one \
            completes the trace. A larger heap can fail where a smaller one fitted, so every size \
            is tried, from twice the peak of live bytes down in steps of 1% of that peak.",
        figures: Vec::new(),
    };
    let traces = Workload::board_traces()?;
    let mut columns = Vec::new();
    for heap in chosen(&[Heap::Pager, Heap::Talc], heaps) {
        let image = Image::build(CORTEX_M3, Level::Size, "replay", heap.feature())?;
        let measure = |trace: &Workload| {
            Ok(table.record(&trace.name, heap.name(), image.heap_needed(trace)?))
        };
        columns.push(traces.iter().map(measure).collect::<Result<Vec<_>>>()?);
    }
    if let [ours, talc] = &columns[..] {
        let lead = talc.iter().sum::<f64>() / ours.iter().sum::<f64>();
        let measure = "Cortex-M3: heap needed, mean of the board traces";
        report.ratio(measure, "talc", lead);
        report.at_least(measure, 1.0, lead, "x");
        let excess = greatest(ours.iter().zip(talc).map(|(ours, talc)| ours - talc));
        let measure = "Cortex-M3, heap needed above talc's, worst trace";
        report.at_most(measure, 4.0, excess, " points");
    }
    report.tables.push(table);
    Ok(())
}
