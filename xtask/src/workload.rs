//! Lists of heap calls, recorded or random, which pager's benchmarks replay on the host and on a
//! Cortex-M3.

use std::collections::HashMap;
use std::fs;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

#[expect(
    dead_code,
    unreachable_pub,
    reason = "it is the benchmarks' public module"
)]
#[path = "../../benches/src/random.rs"]
mod random;

use crate::{Result, root};
use random::Random;

/// What a call does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verb {
    /// Makes a block.
    Alloc,
    /// Gives a block a new size.
    Realloc,
    /// Frees a block.
    Free,
}

/// One call of a heap.
#[derive(Clone, Copy, Debug)]
pub struct Call {
    /// What it does.
    pub verb: Verb,
    /// The block's number, which a later block may take once this one is freed.
    pub id: usize,
    /// The block's size afterwards: 0 after a free, and otherwise at least 1.
    pub size: usize,
    /// The block's alignment.
    pub align: usize,
}

/// Calls, and the name that a table gives them.
#[derive(Debug)]
pub struct Workload {
    /// The name.
    pub name: String,
    /// The calls, in order.
    pub calls: Vec<Call>,
}

/// How many blocks a random workload keeps, and of what shapes.
#[derive(Debug)]
pub struct Mix {
    /// Once the least number of blocks is live, their number stays in this range.
    pub live: RangeInclusive<usize>,
    /// The sizes.
    pub sizes: Sizes,
    /// The range from which [`alignment`] draws.
    pub align: RangeInclusive<usize>,
}

/// How the sizes of a random workload are spread.
#[derive(Clone, Copy, Debug)]
pub enum Sizes {
    /// Evenly, up to this many bytes.
    Uniform(usize),
    /// Evenly over the doublings, up to this many bytes.
    Logarithmic(usize),
}

/// Draws an alignment with random `bits`: the least of `range` three times in four, and each
/// doubling a quarter as often as the last.
pub fn alignment(bits: u64, range: &RangeInclusive<usize>) -> usize {
    let doublings = (bits | 1 << 32).trailing_zeros() / 2;
    (range.start() << doublings).min(*range.end())
}

impl Workload {
    /// The traces of desktop programs, or those of the folder `PAGER_TRACES`, by name.
    pub fn traces(align: usize) -> Result<Vec<Self>> {
        Self::read_all("benches/traces", align)
    }

    /// The traces of embedded Rust, or those of the folder `PAGER_TRACES`, by name.
    pub fn board_traces() -> Result<Vec<Self>> {
        Self::read_all("benches/traces/board", 4)
    }

    fn read_all(folder: &str, align: usize) -> Result<Vec<Self>> {
        let chosen = std::env::var_os("PAGER_TRACES");
        let folder = chosen.map_or_else(|| root().join(folder), PathBuf::from);
        let entries = folder.read_dir().into_iter().flatten().flatten();
        let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
        paths.retain(|path| path.extension() == Some("trace".as_ref()));
        if paths.is_empty() {
            return Err(format!("{} is no folder of .trace files", folder.display()).into());
        }
        paths.sort();
        paths.iter().map(|path| Self::read(path, align)).collect()
    }

    /// Reads a file in the format of `benches/traces/README.md`.
    fn read(path: &Path, align: usize) -> Result<Self> {
        let parse = |line: &str| {
            let (verb, id, size) = match *line.split_whitespace().collect::<Vec<_>>() {
                ["a", id, size] => (Verb::Alloc, id, size.parse::<usize>().ok()?.max(1)),
                ["r", id, size] => (Verb::Realloc, id, size.parse::<usize>().ok()?.max(1)),
                ["f", id] => (Verb::Free, id, 0),
                _ => return None,
            };
            let id = id.parse().ok()?;
            Some(Call {
                verb,
                id,
                size,
                align,
            })
        };
        let text = fs::read_to_string(path)?;
        let calls = text.lines().map(|line| {
            parse(line).ok_or_else(|| format!("{}: cannot read {line:?}", path.display()).into())
        });
        Ok(Self {
            name: path.file_stem().unwrap_or_default().display().to_string(),
            calls: calls.collect::<Result<_>>()?,
        })
    }

    /// `count` seeded calls of alloc, free and realloc in the ratio 3:3:1.
    pub fn random(name: &str, count: usize, mix: &Mix) -> Self {
        let mut random = Random::new(count as u64);
        // The id and the alignment of each block. The first `live` are in use.
        let (mut blocks, mut live): (Vec<_>, _) = ((0..count).map(|id| (id, 1)).collect(), 0);
        let next = || {
            let size = 1 + match mix.sizes {
                Sizes::Uniform(most) => random.below(most),
                Sizes::Logarithmic(most) => {
                    let halvings = random.below(most.ilog2() as usize);
                    random.below(most >> halvings)
                }
            };
            let roll = match live {
                _ if live <= *mix.live.start() => 0,
                _ if live >= *mix.live.end() => 3,
                _ => random.below(7),
            };
            let (verb, (id, align), size) = match roll {
                0..3 => {
                    blocks[live].1 = alignment(random.next_u64(), &mix.align);
                    live += 1;
                    (Verb::Alloc, blocks[live - 1], size)
                }
                3..6 => {
                    blocks.swap(random.below(live), live - 1);
                    live -= 1;
                    (Verb::Free, blocks[live], 0)
                }
                _ => (Verb::Realloc, blocks[random.below(live)], size),
            };
            Call {
                verb,
                id,
                size,
                align,
            }
        };
        Self {
            name: name.to_owned(),
            calls: std::iter::repeat_with(next).take(count).collect(),
        }
    }

    /// The most bytes that are live at once.
    pub fn peak(&self) -> usize {
        let (mut sizes, mut live) = (HashMap::new(), 0);
        let totals = self.calls.iter().map(|call| {
            live = live + call.size - sizes.insert(call.id, call.size).unwrap_or(0);
            live
        });
        totals.max().unwrap_or(0)
    }
}
