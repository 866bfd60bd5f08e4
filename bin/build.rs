//! Links the unwinder into the commands. To load it as a library takes a tenth of a short run.

use std::env;

fn main() {
    println!("cargo::rerun-if-changed=bin/build.rs");
    if env::var("CARGO_CFG_TARGET_ENV").is_ok_and(|libc| libc == "gnu") {
        println!("cargo::rustc-link-lib=static:-bundle=gcc_eh");
    }
}
