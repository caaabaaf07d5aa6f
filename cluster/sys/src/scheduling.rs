//! How the kernel schedules the calling thread.

use std::io;

/// Whether the thread has the default policy, and the default niceness or a better one. Anything
/// else was chosen by whoever started the process.
pub fn has_usual_priority() -> bool {
    // SAFETY: neither call takes a pointer.
    unsafe {
        libc::sched_getscheduler(0) & !libc::SCHED_RESET_ON_FORK == libc::SCHED_OTHER
            && libc::getpriority(libc::PRIO_PROCESS, 0) <= 0
    }
}

/// Gives the thread the lowest real-time priority, which is above every ordinary thread, or makes
/// it ordinary again.
pub fn set_realtime(realtime: bool) -> io::Result<()> {
    let policy = if realtime { libc::SCHED_FIFO } else { libc::SCHED_OTHER };
    // SAFETY: zero is valid for every field, and the kernel only reads them.
    let error = unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = realtime.into();
        let policy = policy | libc::SCHED_RESET_ON_FORK;
        libc::pthread_setschedparam(libc::pthread_self(), policy, &parameters)
    };
    if error == 0 { Ok(()) } else { Err(io::Error::from_raw_os_error(error)) }
}
