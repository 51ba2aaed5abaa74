//! The command line.

use std::num::IntErrorKind;
use std::path::PathBuf;

use clap::error::ErrorKind;
use clap::{Args, CommandFactory, Parser, Subcommand};
use palloc::Offset;
use palloc::medium::FlashLayout;

use crate::name::Name;
use crate::opener::Opener;
use crate::source::LARGEST_CHIP;

/// Keeps blobs and checksummed records in a file that survives power loss.
#[derive(Parser)]
#[command(name = "palloc", version)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Command,
    #[command(flatten)]
    pub(crate) opener: Opener,
}

impl Arguments {
    /// Reads the program's arguments, or ends it with status 2.
    pub(crate) fn read() -> Self {
        let arguments = Self::parse();
        if let Command::Put {
            name: Some(_),
            paths,
            ..
        } = &arguments.command
            && paths.len() > 1
        {
            let message = "--name names one record, so it takes one PATH at most";
            Self::command()
                .error(ErrorKind::TooManyValues, message)
                .exit();
        }
        arguments
    }
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Create a store that grows and shrinks, or one of a fixed size
    Init {
        /// The store to create; it must be absent or empty
        file: PathBuf,
        /// Fix the size, such as 65536, 0x10000, 64K, 10M or 2G
        #[arg(long, value_name = "BYTES", value_parser = parse_size)]
        size: Option<u64>,
    },
    /// Store a file under a name, or store files, all or none, and print one offset a line
    Put {
        /// The store
        file: PathBuf,
        /// Store one file under this name, in place of any record that has it
        #[arg(long, allow_hyphen_values = true, value_parser = Name::parser())]
        name: Option<Name>,
        /// The files to store; standard input if there is none, or for "-"
        #[arg(value_name = "PATH")]
        paths: Vec<PathBuf>,
    },
    /// Check a record and write it to standard output
    Get {
        /// The store
        file: PathBuf,
        /// An offset that put, alloc or ls printed
        #[arg(required_unless_present = "name", value_parser = parse_offset)]
        offset: Option<Offset>,
        /// The record's name
        #[arg(long, allow_hyphen_values = true, value_parser = Name::parser())]
        #[arg(conflicts_with_all = ["offset", "raw"])]
        name: Option<Name>,
        /// Write the whole blob as it is stored, unchecked
        #[arg(long)]
        raw: bool,
    },
    /// Allocate a raw blob, with unspecified contents, and print "offset size"
    Alloc {
        /// The store
        file: PathBuf,
        /// The least size, such as 100 or 4K
        #[arg(value_parser = parse_size)]
        size: u64,
    },
    /// Free blobs or records, all or none
    Rm {
        /// The store
        file: PathBuf,
        /// Offsets that put, alloc or ls printed
        #[arg(value_name = "OFFSET", required_unless_present = "names", value_parser = parse_offset)]
        offsets: Vec<Offset>,
        /// A record's name; this may be repeated
        #[arg(long = "name", value_name = "NAME")]
        #[arg(allow_hyphen_values = true, value_parser = Name::parser())]
        names: Vec<Name>,
    },
    /// Print "offset size" for each blob
    Ls {
        /// The store
        file: PathBuf,
        /// Print a JSON array, with each record's length and name
        #[arg(long)]
        json: bool,
    },
    /// Print "length name" for each named record, sorted by name
    Names {
        /// The store
        file: PathBuf,
    },
    /// Show usage, fragmentation and a picture of the space
    Info {
        /// The store
        file: PathBuf,
    },
    /// Check every marker and record, changing nothing
    Check {
        /// The store
        file: PathBuf,
    },
    /// Move named records into the gaps, and give the space back
    Compact {
        /// The store
        file: PathBuf,
    },
    /// Check a store and copy it, with its names and offsets, while no writer has it
    Backup {
        /// The store, which is only read
        file: PathBuf,
        /// The copy to create; it must be absent or empty
        out: PathBuf,
    },
    /// Copy a store, with its names and offsets, into an image for a flash chip or an EEPROM
    Image {
        /// The store, which is only read
        file: PathBuf,
        /// The image to create; it must be absent or empty
        out: PathBuf,
        #[command(flatten)]
        chip: Chip,
    },
    /// Copy every intact record to a new store, and print "old new" offsets
    Salvage {
        /// The damaged store, which is only read
        file: PathBuf,
        /// The store to create; it must be absent or empty
        out: PathBuf,
    },
}

/// What the firmware will give to `Flash::open`.
#[derive(Args)]
pub(crate) struct Chip {
    /// The length of the range that the firmware opens, such as 64K
    #[arg(long, value_name = "BYTES", value_parser = parse_chip_size)]
    size: u32,
    /// The driver's ERASE_SIZE, or an EEPROM's page size
    #[arg(long, value_name = "BYTES", value_parser = parse_chip_size)]
    erase_size: u32,
    /// The driver's WRITE_SIZE, or an EEPROM's page size
    #[arg(long, value_name = "BYTES", value_parser = parse_chip_size)]
    write_size: u32,
}

impl Chip {
    pub(crate) fn layout(&self) -> FlashLayout {
        FlashLayout::new(0..self.size, self.write_size, self.erase_size)
    }
}

fn parse_chip_size(text: &str) -> Result<u32, String> {
    match parse_size(text)? {
        size @ ..=LARGEST_CHIP => Ok(size as u32),
        _ => Err(format!("an image has at most {}M", LARGEST_CHIP >> 20)),
    }
}

fn parse_size(text: &str) -> Result<u64, String> {
    let (text, radix) = split_radix(text);
    let digits = text.find(|c: char| !c.is_digit(radix));
    let (number, unit) = text.split_at(digits.unwrap_or(text.len()));
    let shift = match unit.to_ascii_uppercase().as_str() {
        _ if number.is_empty() => None,
        "" => Some(0),
        "K" | "KIB" => Some(10),
        "M" | "MIB" => Some(20),
        "G" | "GIB" => Some(30),
        "T" | "TIB" => Some(40),
        _ => None,
    };
    let shift = shift.ok_or(
        "expected a whole number of bytes such as 4096 or 0x1000, or one with K, M, G or T",
    )?;
    let size = u64::from_str_radix(number, radix)
        .ok()
        .and_then(|n| n.checked_mul(1 << shift));
    size.ok_or_else(|| "the size is too large".to_owned())
}

fn parse_offset(text: &str) -> Result<Offset, String> {
    let (digits, radix) = split_radix(text.trim());
    let number = u64::from_str_radix(digits, radix).map_err(|error| match error.kind() {
        IntErrorKind::PosOverflow => "the offset is too large",
        _ => "expected a number such as 48 or 0x30; for a record's name, use --name",
    });
    Ok(Offset::new(number?))
}

fn split_radix(text: &str) -> (&str, u32) {
    match text.split_at_checked(2) {
        Some(("0x" | "0X", digits)) if !digits.starts_with('+') => (digits, 16),
        _ => (text, 10),
    }
}
