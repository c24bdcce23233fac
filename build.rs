//! With the feature `header`, writes the C header to `OUT_DIR`. A test compares it with the
//! committed `include/ti_h2.h`, and `make header` copies it there.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    #[cfg(feature = "header")]
    header();
}

#[cfg(feature = "header")]
fn header() {
    let sources = ["src/capi/mod.rs", "src/error.rs"];
    for path in ["src/capi", "src/error.rs", "cbindgen.toml"] {
        println!("cargo::rerun-if-changed={path}");
    }
    let config = cbindgen::Config::from_file("cbindgen.toml").expect("cbindgen.toml is valid");
    let builder =
        sources.iter().fold(cbindgen::Builder::new().with_config(config), |b, s| b.with_src(s));
    let mut text = Vec::new();
    builder.generate().expect("the C interface can be translated").write(&mut text);
    let text = String::from_utf8_lossy(&text).replace("TI_H2_STATUS_", "TI_H2_");
    let folder = std::env::var_os("OUT_DIR").expect("cargo sets OUT_DIR");
    std::fs::write(std::path::Path::new(&folder).join("ti_h2.h"), text)
        .expect("OUT_DIR is writable");
}
