//! What Linux says of the processor and of this process.

use anyhow::{Context, Result};

pub fn cpu_model() -> Result<String> {
    Ok(field("/proc/cpuinfo", "model name")?.unwrap_or_else(|| "unknown".to_owned()))
}

/// The most memory that this process has had resident so far.
pub fn peak_resident_bytes() -> Result<usize> {
    let peak = field("/proc/self/status", "VmHWM")?.context("the kernel reports no VmHWM")?;
    Ok(peak.trim_end_matches(" kB").parse::<usize>()? * 1024)
}

fn field(path: &str, name: &str) -> Result<Option<String>> {
    let text = std::fs::read_to_string(path).with_context(|| format!("cannot read {path}"))?;
    let found = text.lines().filter_map(|line| line.split_once(':')).find(|(key, _)| key.trim() == name);
    Ok(found.map(|(_, value)| value.trim().to_owned()))
}

pub fn has_avx512() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx512f");
    #[cfg(not(target_arch = "x86_64"))]
    false
}
