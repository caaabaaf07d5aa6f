//! The one place where signals are caught.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{io, thread};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use tokio::sync::mpsc;

/// These ask any process to stop.
pub(crate) const STOP: &[c_int] = &[SIGINT, SIGTERM];
/// A command in the foreground also stops when its terminal closes.
pub(crate) const STOP_OR_HANG_UP: &[c_int] = &[SIGINT, SIGTERM, SIGHUP];

/// From now on `signals` do not end the process, and each is given to `handle`.
pub(crate) fn catch(
    signals: &[c_int],
    handle: impl FnMut(c_int) + Send + 'static,
) -> io::Result<()> {
    let mut signals = Signals::new(signals)?;
    thread::Builder::new()
        .name("signals".into())
        .spawn(move || signals.forever().for_each(handle))?;
    Ok(())
}

/// For a service. systemd takes an end by SIGHUP for a clean one, and would not restart it.
pub(crate) fn ignore_hang_up() -> io::Result<()> {
    catch(&[SIGHUP], |_| {})
}

/// Catches `signals` from now on. The future completes when the first arrives.
pub(crate) fn first_of(signals: &[c_int]) -> io::Result<impl Future + use<>> {
    let (caught, mut received) = mpsc::channel(1);
    catch(signals, move |signal| {
        caught.try_send(signal).ok();
    })?;
    Ok(async move { received.recv().await })
}

/// A flag that is set when the command is asked to stop, so that it can clean up and report.
pub(crate) fn interrupted() -> io::Result<&'static AtomicBool> {
    static INTERRUPTED: AtomicBool = AtomicBool::new(false);
    catch(STOP_OR_HANG_UP, |_| INTERRUPTED.store(true, Relaxed))?;
    Ok(&INTERRUPTED)
}
