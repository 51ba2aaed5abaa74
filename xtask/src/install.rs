//! Uses the crates from outside the checkout, as a user would: once from the packaged archives,
//! and once from a git URL. The programs that it builds are in `tests/install`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use xtask::process::{Run, cargo};
use xtask::{ALLOCATORS, Result, crates, root};

const VERSION: &str = env!("CARGO_PKG_VERSION");

enum Origin {
    /// A folder of unpacked archives.
    Packages(PathBuf),
    Git(String),
}

pub(crate) fn run() -> Result {
    let scratch = tempfile::tempdir()?;
    let origins = [
        (
            "packages",
            unpack_packages(&scratch.path().join("unpacked"))?,
        ),
        (
            "git",
            commit_working_tree(&scratch.path().join("repository"))?,
        ),
    ];
    for (label, origin) in origins {
        let dir = scratch.path().join(label);
        for name in ALLOCATORS {
            let program = fs::read_to_string(root().join(format!("tests/install/{name}.rs")))?;
            let alone = origin.project(&dir.join(name), name, "", "main.rs", &program)?;
            origin.prove(&alone)?;
            origin.lint(&alone)?;

            let module = name.replace('-', "_");
            let program = format!("{program}\nuse allocs::{module};\n");
            let options = format!(", features = [{name:?}]");
            let folder = dir.join(format!("allocs-{name}"));
            let umbrella = origin.project(&folder, "allocs", &options, "main.rs", &program)?;
            origin.prove(&umbrella)?;
            expect_only(&umbrella, name)?;
        }

        let library = fs::read_to_string(root().join("tests/install/no_std.rs"))?;
        let options = r#", default-features = false, features = ["full"]"#;
        let no_std = origin.project(&dir.join("no-std"), "allocs", options, "lib.rs", &library)?;
        // A static library must be complete: it fails if any crate brings `std` or needs a heap.
        in_project(&no_std, "rustc --quiet --crate-type staticlib").run()?;
        origin.lint(&no_std)?;

        origin.install_tool(&dir)?;
    }
    Ok(())
}

fn unpack_packages(dir: &Path) -> Result<Origin> {
    // Cargo caches a package's source by its version, which is the same from run to run.
    let build = tempfile::tempdir()?;
    cargo("package --quiet --allow-dirty")
        .args(crates().flat_map(|name| ["--package", name]))
        .arg("--target-dir")
        .arg(build.path())
        .run()?;
    fs::create_dir(dir)?;
    for name in crates() {
        let archive = build.path().join(format!("package/{name}-{VERSION}.crate"));
        Command::new("tar")
            .arg("-xzf")
            .arg(archive)
            .current_dir(dir)
            .run()?;
        for file in ["README.md", "LICENSE-MIT", "LICENSE-APACHE"] {
            if !unpacked(dir, name).join(file).is_file() {
                return Err(format!("the package of {name} lacks {file}").into());
            }
        }
    }
    Ok(Origin::Packages(dir.to_owned()))
}

/// A new repository of the files as they are now, since the checkout may be dirty or shallow.
fn commit_working_tree(dir: &Path) -> Result<Origin> {
    Command::new("git")
        .args(["init", "--quiet"])
        .arg(dir)
        .run()?;
    let settings = "-c user.name=xtask -c user.email=xtask@localhost -c commit.gpgsign=false";
    for step in ["add --all", "commit --quiet --no-verify --message=Snapshot"] {
        Command::new("git")
            .args(settings.split(' ').chain(step.split(' ')))
            .env("GIT_DIR", dir.join(".git"))
            .env("GIT_WORK_TREE", root())
            .current_dir(root())
            .run()?;
    }
    Ok(Origin::Git(format!("file://{}", dir.display())))
}

fn unpacked(dir: &Path, name: &str) -> PathBuf {
    dir.join(format!("{name}-{VERSION}"))
}

impl Origin {
    /// Writes a project in `dir` whose only dependency is `name`.
    fn project(
        &self,
        dir: &Path,
        name: &str,
        options: &str,
        file: &str,
        code: &str,
    ) -> Result<PathBuf> {
        let mut manifest = String::from(
            "[package]\nname = \"user\"\nedition = \"2024\"\n\n[profile.dev]\npanic = \"abort\"\n\n[dependencies]\n",
        );
        match self {
            Self::Git(url) => manifest += &format!("{name} = {{ git = {url:?}{options} }}\n"),
            Self::Packages(packages) => {
                manifest += &format!(
                    "{name} = {{ path = {:?}{options} }}\n",
                    unpacked(packages, name)
                );
                if name == "allocs" {
                    manifest += "\n[patch.crates-io]\n";
                    for name in ALLOCATORS {
                        manifest += &format!("{name}.path = {:?}\n", unpacked(packages, name));
                    }
                }
            }
        }
        fs::create_dir_all(dir.join("src"))?;
        fs::write(dir.join("Cargo.toml"), manifest)?;
        fs::write(dir.join("src").join(file), code)?;
        Ok(dir.to_owned())
    }

    /// Runs a program built from the packages. Git serves the same code, so there it is enough that
    /// the program finds all of it.
    fn prove(&self, project: &Path) -> Result {
        match self {
            Self::Packages(_) => in_project(project, "run --quiet").run(),
            Self::Git(_) => in_project(project, "check --quiet").run(),
        }
    }

    /// The programs are in no package of the workspace, so this is where clippy sees them, once.
    fn lint(&self, project: &Path) -> Result {
        match self {
            Self::Packages(_) => in_project(project, "clippy --quiet -- -D warnings").run(),
            Self::Git(_) => Ok(()),
        }
    }

    /// Installs the `palloc` tool under `dir`, and stores and fetches a file with it.
    fn install_tool(&self, dir: &Path) -> Result {
        let mut install = in_project(dir, "install --quiet --debug --features cli --root .");
        match self {
            Self::Git(url) => install.args(["--git", url, "palloc"]),
            Self::Packages(packages) => install.arg("--path").arg(unpacked(packages, "palloc")),
        }
        .run()?;

        let palloc = |args: &[&str]| {
            Command::new(dir.join("bin/palloc"))
                .current_dir(dir)
                .args(args)
                .read()
        };
        fs::write(dir.join("note"), "kept")?;
        palloc(&["init", "store.pba"])?;
        let offset = palloc(&["put", "store.pba", "note"])?;
        match palloc(&["get", "store.pba", &offset])?.as_str() {
            "kept" => Ok(()),
            other => Err(format!("the installed tool gave back {other:?}").into()),
        }
    }
}

/// Cargo in `dir`. The projects share a build folder, so each dependency is compiled once.
fn in_project(dir: &Path, args: &str) -> Command {
    let mut command = cargo(args);
    command
        .current_dir(dir)
        .env("CARGO_TARGET_DIR", root().join("target/install"));
    command
}

fn expect_only(project: &Path, name: &str) -> Result {
    let tree = in_project(project, "tree --quiet --prefix none").read()?;
    let is_built = |other: &&str| {
        tree.lines()
            .any(|line| line.split(' ').next() == Some(other))
    };
    let built: Vec<&str> = ALLOCATORS.into_iter().filter(is_built).collect();
    if built != [name] {
        return Err(format!("allocs with the feature {name} builds {built:?}").into());
    }
    Ok(())
}
