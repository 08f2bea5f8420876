//! The README's program is the example, which `cargo test` also runs as a doc test.

#[test]
fn the_readme_shows_the_example_as_it_is() {
    assert!(include_str!("../../README.md").contains(include_str!("../../examples/pendulum.rs")));
}
