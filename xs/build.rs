//! Compiles the C files, and keeps libperl out of the shared object.

use std::{env, fs, io, path::PathBuf};

fn main() -> io::Result<()> {
    // The flags of the Perl that libperl-rs binds. Its headers differ with them.
    let mut compiler = cc::Build::new();
    for flag in libperl_config::PerlCommand::default().read_ccopts()? {
        compiler.flag(flag);
    }
    compiler
        .files(["src/interpreter.c", "src/script.c"])
        .warnings(false)
        .compile("interpreter");
    println!("cargo::rerun-if-changed=src/interpreter.c");
    println!("cargo::rerun-if-changed=src/script.c");

    // libperl-rs asks for `-lperl`, as an embedding program would. An XS module has to use the
    // symbols of the `perl` that loads it, and many have no shared libperl at all. An empty archive
    // of that name, first on the search path, satisfies the linker.
    let directory = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    fs::write(directory.join("libperl.a"), "!<arch>\n")?;
    println!("cargo::rustc-link-search=native={}", directory.display());
    if env::var("CARGO_CFG_TARGET_VENDOR").is_ok_and(|vendor| vendor == "apple") {
        println!("cargo::rustc-link-arg=-Wl,-undefined,dynamic_lookup");
    }
    Ok(())
}
