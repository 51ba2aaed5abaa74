//! Lays out the one image that runs.

fn main() {
    println!(
        "cargo::rustc-link-arg-bin=replay=-T{}/mps2-an385.x",
        env!("CARGO_MANIFEST_DIR")
    );
    println!("cargo::rerun-if-changed=mps2-an385.x");
}
