//! Compiles the C++ side of the Ceres comparison, and links the system's libraries.

const SOURCE: &str = "cpp/ceres_turn.cpp";

fn main() {
    println!("cargo::rerun-if-changed={SOURCE}");
    cc::Build::new()
        .cpp(true)
        .std("c++17")
        .file(SOURCE)
        .opt_level(3)
        .define("NDEBUG", None)
        // As a system header, so that warnings in Eigen are not errors here.
        .flag("-isystem/usr/include/eigen3")
        .warnings(true)
        .extra_warnings(true)
        .warnings_into_errors(true)
        .compile("ceres_turn");
    for library in ["ceres", "glog", "openblas"] {
        println!("cargo::rustc-link-lib={library}");
    }
}
