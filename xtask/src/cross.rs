//! Building for another target: with rustup's libraries where they are installed, or else with
//! a compiler that has their sources, such as Debian's.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::process::{self, Run};
use crate::{Result, root};

/// The target of WebAssembly with no system interface.
pub const WASM: &str = "wasm32-unknown-unknown";

const DEBIAN_CARGO: &str = "/usr/bin/cargo";
const DEBIAN_RUSTC: &str = "/usr/bin/rustc";

/// A way to build for one target.
#[derive(Debug)]
pub struct Toolchain {
    target: &'static str,
    kind: Kind,
    /// Whether the compiler is Debian's rather than the host's.
    debian: bool,
}

#[derive(Debug)]
enum Kind {
    Installed,
    /// `core` and `alloc` built once from their sources, as rustup ships them. Debian's compiler
    /// has no linker of its own, so it borrows the host toolchain's.
    Prebuilt {
        sysroot: PathBuf,
        linker: PathBuf,
    },
    /// A compiler that has the sources, with cargo building these libraries like any dependency.
    FromSource(&'static str),
}

impl Toolchain {
    /// Finds a way to link programs for `target`, which has no `std`, or says what to install.
    pub fn find(target: &'static str) -> Result<Self> {
        let mut toolchain = Self::with_libraries(target, "core,alloc")?;
        if let Kind::FromSource(_) = toolchain.kind {
            toolchain.kind = Kind::Prebuilt {
                sysroot: toolchain.build_sysroot()?,
                linker: rustlib("rustc")?
                    .join(process::host()?)
                    .join("bin/rust-lld"),
            };
        }
        Ok(toolchain)
    }

    /// Finds a way to compile for `target` against `libraries`, such as `"core,alloc"` or `"std"`.
    /// This is cheaper than [`find`](Self::find) for a type check, but brings no linker.
    pub fn with_libraries(target: &'static str, libraries: &'static str) -> Result<Self> {
        let (kind, debian) = if rustlib("rustc")?.join(target).is_dir() {
            (Kind::Installed, false)
        } else if has_library_sources("rustc") {
            (Kind::FromSource(libraries), false)
        } else if Path::new(DEBIAN_CARGO).exists() && has_library_sources(DEBIAN_RUSTC) {
            (Kind::FromSource(libraries), true)
        } else {
            return Err(format!(
                "no Rust library for {target}: run `rustup target add {target}` or \
                 `rustup component add rust-src`, or on Debian \
                 `apt-get install rustc-web cargo-web rust-web-src`"
            )
            .into());
        };
        Ok(Self {
            target,
            kind,
            debian,
        })
    }

    /// Cargo for this target, run in the folder `package`, with `args` split at white space:
    /// `"build --release"`. `args` must not hold a `--`; add that afterwards.
    pub fn cargo(&self, package: &Path, args: &str) -> Command {
        let mut command = match self.debian {
            true => debian_cargo(args),
            false => process::cargo(args),
        };
        match &self.kind {
            Kind::Installed => &mut command,
            Kind::Prebuilt { sysroot, linker } => {
                let target = self.target.to_uppercase().replace(['-', '.'], "_");
                let mut flag = OsString::from("--sysroot=");
                flag.push(sysroot);
                command
                    .env("CARGO_ENCODED_RUSTFLAGS", flag)
                    .env(format!("CARGO_TARGET_{target}_LINKER"), linker)
            }
            Kind::FromSource(libraries) => command
                .arg(format!("-Zbuild-std={libraries}"))
                .env("RUSTC_BOOTSTRAP", "1"),
        };
        command
            .current_dir(package)
            .args(["--target", self.target])
            .env("CARGO_TARGET_DIR", target_dir())
            .env_remove("RUSTFLAGS");
        command
    }

    /// Where `build --release` leaves the binary `name`.
    pub fn release_binary(&self, name: &str) -> PathBuf {
        target_dir().join(self.target).join("release").join(name)
    }

    /// Where the profile `dev` leaves what it builds.
    pub fn debug_folder(&self) -> PathBuf {
        target_dir().join(self.target).join("debug")
    }

    /// Builds the libraries as the dependencies of an empty crate, unless this compiler has done
    /// so before. Cargo would otherwise build them anew for each profile.
    fn build_sysroot(&self) -> Result<PathBuf> {
        let rustc = if self.debian { DEBIAN_RUSTC } else { "rustc" };
        let version = Command::new(rustc).arg("--version").read()?;
        let version = version.split(' ').nth(1).unwrap_or_default();
        let sysroot = target_dir().join(format!("sysroot-{version}"));
        let folder = sysroot.join("lib/rustlib").join(self.target);
        if !folder.join("lib").is_dir() {
            fs::create_dir_all(&folder)?;
            let manifest = "package = { name = 'empty', edition = '2024' }\n\
                lib.path = 'empty.rs'\nworkspace = {}\n";
            fs::write(folder.join("Cargo.toml"), manifest)?;
            fs::write(folder.join("empty.rs"), "#![no_std]\n")?;
            self.cargo(&folder, "build --quiet --release")
                .env("CARGO_TARGET_DIR", &folder)
                .env("RUSTFLAGS", "-Cembed-bitcode=yes")
                .run()?;
            let built = folder.join(self.target).join("release/deps");
            fs::rename(built, folder.join("lib"))?;
        }
        Ok(sysroot)
    }
}

fn debian_cargo(args: &str) -> Command {
    // Cargo looks for clippy and rustdoc on the path, and they must match the compiler.
    let mut path = OsString::from("/usr/bin:");
    path.push(std::env::var_os("PATH").unwrap_or_default());
    let mut command = Command::new(DEBIAN_CARGO);
    command
        .args(args.split_whitespace())
        .env("PATH", path)
        .env_remove("CARGO")
        .env("RUSTC", DEBIAN_RUSTC);
    command
}

fn target_dir() -> PathBuf {
    root().join("target/cross")
}

fn rustlib(rustc: &str) -> Result<PathBuf> {
    let sysroot = Command::new(rustc).args(["--print", "sysroot"]).read()?;
    Ok(Path::new(&sysroot).join("lib/rustlib"))
}

fn has_library_sources(rustc: &str) -> bool {
    rustlib(rustc).is_ok_and(|dir| dir.join("src/rust/library/core").is_dir())
}
