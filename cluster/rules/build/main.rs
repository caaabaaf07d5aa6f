//! Generates the table of numbering plans, if the `plans` feature is on.

#[cfg(feature = "plans")]
mod plans;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=build");
    #[cfg(feature = "plans")]
    plans::generate()?;
    Ok(())
}
