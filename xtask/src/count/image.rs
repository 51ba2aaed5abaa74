//! Builds the images of `benches/firmware`, and weighs or runs them.

use std::fs;
use std::path::PathBuf;

use super::Level;
use crate::cross::Toolchain;
use crate::process::Run;
use crate::workload::Workload;
use crate::{Result, qemu, root};

/// Where `replay` expects its input, and the most memory that it has for the heap.
const INPUT: u32 = 0x0010_0000;
const MAX_HEAP: usize = 16 << 20;

/// An image in `target/count`.
pub(super) struct Image(PathBuf);

/// The bytes of an image's sections.
#[derive(Clone, Copy, Default)]
pub(super) struct Weight {
    /// Code and constants.
    pub(super) read_only: f64,
    /// Static variables.
    pub(super) writable: f64,
}

/// The instructions of one replay.
pub(super) struct Counts {
    /// The mean of a call; NaN if the heap refused one, and so did less work.
    pub(super) mean: f64,
    /// The dearest alloc or free; NaN likewise.
    pub(super) worst: f64,
    /// The longest hold of a timed lock.
    pub(super) hold: f64,
}

impl Image {
    pub(super) fn build(
        target: &'static str,
        level: Level,
        bin: &str,
        features: &str,
    ) -> Result<Self> {
        let toolchain = Toolchain::find(target)?;
        let args = format!("build --quiet --release --bin {bin} --features={features}");
        toolchain
            .cargo(&root().join("benches/firmware"), &args)
            .env("CARGO_PROFILE_RELEASE_OPT_LEVEL", level.name())
            .read()?;
        let folder = root().join("target/count").join(target);
        fs::create_dir_all(&folder)?;
        let path = folder.join(format!("{bin}-{features}-{}.elf", level.name()));
        fs::copy(toolchain.release_binary(bin), &path)?;
        Ok(Self(path))
    }

    /// Adds up the section headers of the little-endian ELF32 file.
    pub(super) fn weigh(&self) -> Result<Weight> {
        const WRITE: usize = 1;
        const ALLOC: usize = 2;
        /// The type of ARM's unwinding index, which a firmware's linker script discards.
        const EXIDX: usize = 0x7000_0001;

        let elf = fs::read(&self.0)?;
        assert!(elf.starts_with(b"\x7fELF\x01\x01"));
        let number = |at: usize, len: usize| {
            let bytes = elf[at..at + len].iter();
            bytes.rfold(0, |number, &byte| number << 8 | usize::from(byte))
        };
        let (table, stride, count) = (number(32, 4), number(46, 2), number(48, 2));
        let mut weight = Weight::default();
        for header in (0..count).map(|index| table + index * stride) {
            let [kind, flags, size] = [4, 8, 20].map(|field| number(header + field, 4));
            match (flags & ALLOC != 0 && kind != EXIDX, flags & WRITE != 0) {
                (true, true) => weight.writable += size as f64,
                (true, false) => weight.read_only += size as f64,
                (false, _) => {}
            }
        }
        Ok(weight)
    }

    /// Replays `workload` in a heap of `room` times its peak.
    pub(super) fn replay(&self, workload: &Workload, room: f64) -> Result<Counts> {
        let names = ["refusals", "total", "worst", "hold"];
        let [refusals, total, worst, hold] = self.run(workload, room, 0, names)?;
        let if_complete = |value| if refusals == 0.0 { value } else { f64::NAN };
        Ok(Counts {
            mean: if_complete(total / workload.calls.len() as f64),
            worst: if_complete(worst),
            hold,
        })
    }

    /// The least heap from which each larger one up to twice the peak completes `workload`, in
    /// whole percent of that peak; NaN if there is none.
    pub(super) fn heap_needed(&self, workload: &Workload) -> Result<f64> {
        let (peak, step) = (workload.peak(), workload.peak().div_ceil(100));
        let [completed] = self.run(workload, 2.0, step, ["completed"])?;
        if completed == 0.0 {
            return Ok(f64::NAN);
        }
        Ok((200.0 - (completed - 1.0) * step as f64 * 100.0 / peak as f64).round())
    }

    /// Runs `replay`, whose header explains `step`, and returns the figures that it prints.
    fn run<const N: usize>(
        &self,
        workload: &Workload,
        room: f64,
        step: usize,
        names: [&str; N],
    ) -> Result<[f64; N]> {
        let case = format!("{} in {room} times its peak", workload.name);
        let heap_len = (workload.peak() as f64 * room) as usize;
        if heap_len > MAX_HEAP {
            return Err(format!("{case}: the board has only {MAX_HEAP} bytes for a heap").into());
        }
        let mut words = vec![heap_len, step, workload.calls.len()];
        for call in &workload.calls {
            words.extend([call.verb as usize, call.id, call.size, call.align]);
        }
        let bytes: Vec<u8> = words
            .iter()
            .flat_map(|&word| (word as u32).to_le_bytes())
            .collect();
        let name = workload.name.replace([' ', ','], "");
        let input = self.0.with_file_name(format!("{name}-{room}.calls"));
        fs::write(&input, bytes)?;

        // QEMU reads a doubled comma as one that belongs to the value.
        let file = input.display().to_string().replace(',', ",,");
        let loader = format!("loader,file={file},addr={INPUT},force-raw=on");
        let mut args = vec!["-device", &loader];
        if step == 0 {
            args.extend(["-icount", "shift=10"]);
        }
        let printed = qemu::emulate("mps2-an385", &self.0, &args)
            .map_err(|error| format!("{} on {case}: {error}", self.0.display()))?;
        let figure = |name: &str| {
            let mut lines = printed.lines().filter_map(|line| line.split_once(' '));
            let value = lines
                .find(|line| line.0 == name)
                .and_then(|line| line.1.parse().ok());
            value.ok_or_else(|| format!("{case}: no figure `{name}` in {printed:?}"))
        };
        let mut figures = [0.0; N];
        for (place, name) in figures.iter_mut().zip(names) {
            *place = figure(name)?;
        }
        Ok(figures)
    }
}
