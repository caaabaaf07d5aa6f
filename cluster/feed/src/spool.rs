//! A list that is held in memory while it is small, and in a temporary file beyond that.

use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::marker::PhantomData;

use tempfile::SpooledTempFile;

use crate::error::Error;

/// How an item is encoded in a [`Spool`]. Only the process that wrote the bytes reads them.
pub(crate) trait Spooled: Sized {
    fn write_to(&self, out: &mut impl Write) -> io::Result<()>;
    fn read_from(input: &mut impl Read) -> io::Result<Self>;
}

/// All items are pushed first. They can then be read any number of times.
pub(crate) struct Spool<T> {
    file: BufWriter<SpooledTempFile>,
    len: usize,
    item: PhantomData<T>,
}

impl<T: Spooled> Spool<T> {
    /// The items move to a temporary file once they take more than `memory_bytes`.
    pub(crate) fn new(memory_bytes: usize) -> Self {
        Self { file: BufWriter::new(SpooledTempFile::new(memory_bytes)), len: 0, item: PhantomData }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn push(&mut self, item: &T) -> Result<(), Error> {
        self.len += 1;
        item.write_to(&mut self.file).map_err(Error::TempFile)
    }

    /// Calls `visit` with each item and its index, in the order in which they were pushed.
    #[inline]
    pub(crate) fn try_for_each(
        &mut self,
        mut visit: impl FnMut(usize, T) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.file.rewind().map_err(Error::TempFile)?;
        let mut input = BufReader::new(self.file.get_mut());
        for index in 0..self.len {
            visit(index, T::read_from(&mut input).map_err(Error::TempFile)?)?;
        }
        Ok(())
    }
}

#[inline]
pub(crate) fn read_array<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes)?;
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Spooled for usize {
        fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
            out.write_all(&self.to_le_bytes())
        }

        fn read_from(input: &mut impl Read) -> io::Result<Self> {
            read_array(input).map(Self::from_le_bytes)
        }
    }

    #[test]
    fn items_come_back_in_order_every_time_from_memory_or_from_the_file() {
        for count in [0, 3, 10_000] {
            let mut spool = Spool::new(100);
            (0..count).try_for_each(|item| spool.push(&item)).unwrap();
            for _ in 0..2 {
                let mut read = Vec::new();
                let collect = |index, item| {
                    read.push((index, item));
                    Ok(())
                };
                spool.try_for_each(collect).unwrap();
                assert!(read.into_iter().eq((0..count).zip(0..count)));
            }
        }
    }
}
