//! The bytes that a heap adds to an image.

use super::image::Image;
use super::{Heap, Level, Report, Table, chosen};
use crate::Result;
use crate::qemu::{CORTEX_M0, CORTEX_M3};

/// The target of 3,328 bytes, and 5% for another compiler.
const MOST_CODE: f64 = 3494.0;

const HEAPS: [Heap; 4] = [Heap::Pager, Heap::Talc, Heap::Tlsf, Heap::Llff];

pub(super) fn weigh(report: &mut Report, levels: &[Level], heaps: &[Heap]) -> Result {
    let mut table = Table {
        id: "size".into(),
        title: "Size on a microcontroller".into(),
        unit: "bytes",
        method: "What alloc, realloc and free add to an image that already has `memcpy` and \
            `memset`, with LTO. Each call takes a critical section. talc's control structure \
            includes the list heads that it keeps in its first region.",
        figures: Vec::new(),
    };
    let heaps = chosen(&HEAPS, heaps);
    for (core, target) in [("Cortex-M3", CORTEX_M3), ("Cortex-M0", CORTEX_M0)] {
        for &level in levels {
            let weigh = |features: &str| Image::build(target, level, "weigh", features)?.weigh();
            let case = format!("code, {core}, opt-level {}", level.name());
            let bare = weigh("")?;
            let mut sizes = Vec::new();
            for &heap in &heaps {
                let image = weigh(heap.feature())?;
                let code = table.record(&case, heap.name(), image.read_only - bare.read_only);
                if (target, level) == (CORTEX_M3, Level::Size) {
                    let all = weigh(&format!("{},set-up", heap.feature()))?.read_only;
                    table.record(
                        "the same, and adding a region",
                        heap.name(),
                        all - bare.read_only,
                    );
                    let control = image.writable - bare.writable;
                    table.record("control structure", heap.name(), control);
                    sizes.push((heap, [code, control]));
                }
            }
            if let [(Heap::Pager, ours), peers @ ..] = &sizes[..] {
                judge(report, *ours, peers);
            }
        }
    }
    report.tables.push(table);
    Ok(())
}

/// Takes the bytes of code and of the control structure.
fn judge(report: &mut Report, ours: [f64; 2], peers: &[(Heap, [f64; 2])]) {
    report.at_most(
        "Cortex-M3, code of alloc, realloc and free",
        MOST_CODE,
        ours[0],
        " bytes",
    );
    report.at_most("Cortex-M3, control structure", 768.0, ours[1], " bytes");
    for (index, measure) in ["code size", "control structure"].into_iter().enumerate() {
        let least = peers
            .iter()
            .min_by(|a, b| a.1[index].total_cmp(&b.1[index]));
        if let Some((peer, theirs)) = least {
            report.ratio(
                &format!("Cortex-M3: {measure}"),
                peer.name(),
                theirs[index] / ours[index],
            );
        }
    }
}
