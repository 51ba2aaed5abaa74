//! Power cuts to palloc on a real ext4.
//!
//! The file system lies on a loop device, over a FUSE file that logs each block that is written.
//! After a workload, every prefix of that log is mounted, and must hold all that had been promised
//! by then. Nothing is reordered here; palloc's own tests do that on a simulated disk.

#[cfg(target_os = "linux")]
mod cuts;
#[cfg(target_os = "linux")]
mod disk;
#[cfg(target_os = "linux")]
mod workload;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

#[cfg(target_os = "linux")]
fn main() -> Result {
    use std::{env, path::Path, process::Command};

    let args: Vec<String> = env::args().skip(1).collect();
    match *args.iter().map(String::as_str).collect::<Vec<_>>() {
        ["serve", dir] => disk::serve(dir.as_ref()),
        ["check", dir] => cuts::check(dir.as_ref()),
        _ if !rustix::process::geteuid().is_root() => skip("root"),
        _ if !Path::new("/dev/fuse").exists() => skip("/dev/fuse"),
        _ if !Path::new("/dev/loop-control").exists() => skip("loop devices"),
        _ => {
            // In a namespace of their own, the mounts end with the check however that ends.
            let dir = tempfile::tempdir()?;
            let mut check = Command::new("unshare");
            check.arg("--mount").arg(env::current_exe()?).arg("check");
            cuts::run(check.arg(dir.path()))
        }
    }
}

#[cfg(not(target_os = "linux"))]
fn main() -> Result {
    skip("Linux")
}

fn skip(need: &str) -> Result {
    eprintln!("skipped the power cuts on ext4: they need {need}");
    Ok(())
}
