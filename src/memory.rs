//! Giving freed memory back to the system. glibc must be told to, and other allocators do so by themselves.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub use glibc::{give_back, keep_little};

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "no crate has safe wrappers")]
mod glibc {
    /// Smaller sizes cost a large reply its page faults each time.
    const KEPT_BYTES: libc::c_int = 2 << 20;

    /// glibc would raise both sizes as it sees large blocks, and each thread's arena would then keep up to 64 MB.
    pub fn keep_little() {
        for setting in [libc::M_TRIM_THRESHOLD, libc::M_MMAP_THRESHOLD] {
            // SAFETY: it takes no pointer, and is called before any thread is started.
            unsafe { libc::mallopt(setting, KEPT_BYTES) };
        }
    }

    /// glibc keeps what lies under its last live block, which after a load is most of the caches.
    pub fn give_back() {
        // SAFETY: it takes no pointer, and any thread may call it at any time.
        unsafe { libc::malloc_trim(0) };
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn keep_little() {}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn give_back() {}
