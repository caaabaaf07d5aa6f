//! The Raft log and the vote: checksummed records in numbered segment files.
//!
//! Records are only ever appended. A small file, the mark, says how far the log was synced, which
//! tells a write torn by a power cut (dropped) from damage to what was promised (refused).

use std::collections::BTreeMap;
use std::io;
use std::ops::RangeBounds;
use std::sync::Arc;

use super::disk::{Disk, File};
use crate::format::codec::{self, HEADER_BYTES, Magic, damaged};
use crate::format::{Entry, Format, LogRecord, Mark, Place, Position, Vote};

const SEGMENT_PREFIX: &str = "log-";
const SEGMENT_MAGIC: &Magic = b"ENUMDLOG";
const MARK: &str = "mark";
const MARK_MAGIC: &Magic = b"ENUMDMRK";
/// Two copies of this size share one disk sector.
const MARK_BYTES: usize = 256;
/// Disk is given back a segment at a time. Tests start a new one after a few entries.
const SEGMENT_BYTES: u64 = if cfg!(test) { 400 } else { 8 << 20 };

/// Where an entry is on disk.
#[derive(Clone, Copy)]
struct Slot {
    position: Position,
    place: Place,
    size: u64,
}

/// A sync that can run without the log's lock.
pub(super) struct PendingSync {
    file: Arc<dyn File>,
    end: Place,
    committed: Option<Position>,
    /// Once this has run, the segments before this one are of no use.
    first_needed: u64,
}

/// Segments whose entries have all been purged. They can be removed without its lock.
pub(super) struct SpentSegments {
    disk: Arc<dyn Disk>,
    numbers: Vec<u64>,
}

impl SpentSegments {
    pub(super) fn remove(self) -> io::Result<()> {
        for number in self.numbers {
            self.disk.remove(&segment_name(number))?;
            // One at a time, or a power cut could leave a gap.
            self.disk.sync()?;
        }
        Ok(())
    }
}

impl PendingSync {
    pub(super) fn run(&self) -> io::Result<()> {
        self.file.sync()
    }
}

pub(crate) struct Log {
    disk: Arc<dyn Disk>,
    /// The format of the last segment. No entry that needs a later format is put in it.
    format: Format,
    segments: BTreeMap<u64, Arc<dyn File>>,
    end: Place,
    slots: BTreeMap<u64, Slot>,
    vote: Option<Vote>,
    purged: Option<Position>,
    mark: Mark,
    mark_file: Arc<dyn File>,
}

fn segment_name(number: u64) -> String {
    format!("{SEGMENT_PREFIX}{number:010}")
}

fn segment_numbers(disk: &dyn Disk) -> io::Result<Vec<u64>> {
    let number = |name: &String| name.strip_prefix(SEGMENT_PREFIX)?.parse().ok();
    let mut numbers: Vec<u64> = disk.list()?.iter().filter_map(number).collect();
    numbers.sort_unstable();
    Ok(numbers)
}

impl Log {
    pub(super) fn owns(name: &str) -> bool {
        name == MARK || name.starts_with(SEGMENT_PREFIX)
    }

    /// Makes an empty log, in place of any that is there.
    pub(crate) fn create(disk: Arc<dyn Disk>) -> io::Result<Self> {
        for name in disk.list()?.iter().filter(|name| Self::owns(name)) {
            disk.remove(name)?;
        }
        disk.replace(MARK, |out| {
            out.write_all(&codec::two_copies(MARK_MAGIC, Format::V1, &Mark::default(), MARK_BYTES))
        })?;
        let mut log = Self::from_mark(disk)?;
        log.begin_segment(1)?;
        log.sync().map(|()| log)
    }

    /// A log of which only the mark has been read.
    fn from_mark(disk: Arc<dyn Disk>) -> io::Result<Self> {
        let mark_file = disk.open(MARK)?;
        let (_, mark) = codec::either_copy(MARK_MAGIC, &mark_file.read_all()?)?;
        Ok(Self {
            disk,
            format: Format::V1,
            segments: BTreeMap::new(),
            end: (0, 0),
            slots: BTreeMap::new(),
            vote: None,
            purged: None,
            mark,
            mark_file,
        })
    }

    /// The last index that this card can have served, if the mark is sound though the log is not.
    pub(crate) fn last_served(disk: Arc<dyn Disk>) -> Option<u64> {
        Some(Self::from_mark(disk).ok()?.mark.committed?.index)
    }

    /// The vote in a log that is not open, if the log is sound.
    pub(crate) fn stored_vote(disk: Arc<dyn Disk>) -> Option<Vote> {
        Self::open(disk).ok()?.vote
    }

    /// Reads the log and writes nothing, so that a card on a full disk can still answer.
    /// Call `repair` before the first write.
    pub(super) fn open(disk: Arc<dyn Disk>) -> io::Result<Self> {
        let mut log = Self::from_mark(disk)?;
        for number in segment_numbers(&*log.disk)? {
            let file = log.disk.open(&segment_name(number))?;
            if !log.replay(number, file)? {
                break;
            }
        }
        if log.end < log.mark.synced || log.segments.is_empty() {
            let (segment, offset) = log.end;
            let name = segment_name(segment.max(1));
            let cause =
                format!("what was synced is missing or altered after byte {offset} of {name}");
            return Err(damaged(cause));
        }
        Ok(log)
    }

    /// Indexes a segment's records up to the first bad one. Returns whether all of them were good.
    fn replay(&mut self, number: u64, file: Arc<dyn File>) -> io::Result<bool> {
        let bytes = file.read_all()?;
        let (format, mut rest) = match codec::check_header(SEGMENT_MAGIC, &bytes) {
            Err(error) if error.kind() == io::ErrorKind::InvalidData => return Ok(false),
            checked => checked?,
        };
        while let Ok((record, size)) = codec::unframe::<LogRecord>(rest) {
            let place = (number, (bytes.len() - rest.len()) as u64);
            if let LogRecord::Start { previous_size, .. } = record {
                if !self.segments.is_empty() && self.end != (number - 1, previous_size) {
                    let name = segment_name(number);
                    return Err(damaged(format!("the log has a gap before {name}")));
                }
                self.segments.insert(number, file.clone());
                self.format = format;
            }
            self.index_record(&record, place, size as u64);
            rest = &rest[size..];
        }
        Ok(rest.is_empty())
    }

    /// Updates the index in memory for a record at `place`.
    fn index_record(&mut self, record: &LogRecord, place: Place, size: u64) {
        self.end = (place.0, place.1 + size);
        match *record {
            LogRecord::Start { vote, purged, .. } => {
                self.vote = vote;
                self.purged = purged;
            }
            LogRecord::Entry(Entry { position, .. }) => {
                self.slots.insert(position.index, Slot { position, place, size });
            }
            LogRecord::Vote(vote) => self.vote = Some(vote),
            LogRecord::TruncateFrom(index) => drop(self.slots.split_off(&index)),
            LogRecord::Purge(position) => {
                self.slots = self.slots.split_off(&(position.index + 1));
                self.purged = Some(position);
            }
        }
    }

    /// Drops a torn tail, and makes the rest durable.
    pub(super) fn repair(&mut self) -> io::Result<()> {
        let (last, end) = self.end;
        for torn in segment_numbers(&*self.disk)?.into_iter().filter(|number| *number > last) {
            self.disk.remove(&segment_name(torn))?;
        }
        self.disk.sync()?;
        // After a failed sync Linux takes the pages for clean, so they are written again.
        let start = if self.mark.synced.0 == last { self.mark.synced.1 } else { 0 };
        let file = self.tail();
        file.write(&file.read_exactly(start, end - start)?, start)?;
        file.truncate(end)?;
        self.mark.committed = self.committed();
        self.sync()
    }

    fn tail(&self) -> &Arc<dyn File> {
        &self.segments[&self.end.0]
    }

    fn begin_segment(&mut self, number: u64) -> io::Result<()> {
        let mut bytes = codec::header(SEGMENT_MAGIC, self.format).to_vec();
        let start =
            LogRecord::Start { previous_size: self.end.1, vote: self.vote, purged: self.purged };
        codec::frame(&start, &mut bytes);
        let file = self.disk.create(&segment_name(number))?;
        file.write(&bytes, 0)?;
        file.sync()?;
        self.disk.sync()?;
        self.segments.insert(number, file);
        self.index_record(
            &start,
            (number, HEADER_BYTES as u64),
            (bytes.len() - HEADER_BYTES) as u64,
        );
        Ok(())
    }

    /// Whether the next write must first wait for the disk.
    pub(super) fn needs_new_segment(&self) -> bool {
        self.end.1 >= SEGMENT_BYTES
    }

    /// Hands the records to the kernel. They outlive the process at once, and a power cut after a sync.
    fn write(&mut self, records: &[LogRecord]) -> io::Result<()> {
        if self.needs_new_segment() {
            self.sync()?;
            self.begin_segment(self.end.0 + 1)?;
        }
        let mut bytes = Vec::new();
        let mut ends = Vec::new();
        for record in records {
            codec::frame(record, &mut bytes);
            ends.push(bytes.len());
        }
        let start = self.end.1;
        self.tail().write(&bytes, start)?;
        for (record, end) in records.iter().zip(ends) {
            self.index_record(record, self.end, start + end as u64 - self.end.1);
        }
        Ok(())
    }

    pub(super) fn begin_sync(&self) -> PendingSync {
        let first_needed = self.slots.values().next().map_or(self.end.0, |slot| slot.place.0);
        let file = self.tail().clone();
        PendingSync { file, end: self.end, committed: self.mark.committed, first_needed }
    }

    pub(super) fn end_sync(&mut self, done: &PendingSync) -> io::Result<()> {
        self.mark.synced = self.mark.synced.max(done.end);
        self.mark.committed_and_synced = self.mark.committed_and_synced.max(done.committed);
        self.write_mark()
    }

    pub(super) fn sync(&mut self) -> io::Result<()> {
        let pending = self.begin_sync();
        pending.run()?;
        self.end_sync(&pending)
    }

    fn write_mark(&self) -> io::Result<()> {
        self.mark_file.write(&codec::two_copies(MARK_MAGIC, self.format, &self.mark, MARK_BYTES), 0)
    }

    /// Begins a segment of a later format. An older release then refuses the folder as newer, where
    /// it would take an entry that it does not know for damage, and give up its log.
    pub(super) fn raise_format(&mut self, format: Format) -> io::Result<()> {
        if format <= self.format {
            return Ok(());
        }
        self.sync()?;
        self.format = format;
        self.begin_segment(self.end.0 + 1)
    }

    pub(super) fn append(&mut self, entries: Vec<Entry>) -> io::Result<()> {
        self.raise_format(entries.iter().map(Entry::first_format).max().unwrap_or_default())?;
        self.write(&entries.into_iter().map(LogRecord::Entry).collect::<Vec<_>>())
    }

    pub(crate) fn save_vote(&mut self, vote: Vote) -> io::Result<()> {
        self.write(&[LogRecord::Vote(vote)])?;
        self.sync()
    }

    pub(super) fn save_committed(&mut self, committed: Option<Position>) -> io::Result<()> {
        self.mark.committed = committed;
        self.write_mark()
    }

    pub(super) fn truncate_from(&mut self, index: u64) -> io::Result<()> {
        self.write(&[LogRecord::TruncateFrom(index)])?;
        self.sync()
    }

    /// Forgets the entries at once. Their segments are spent after the next sync.
    pub(super) fn begin_purge(&mut self, through: Position) -> io::Result<()> {
        self.write(&[LogRecord::Purge(through)])
    }

    pub(super) fn take_spent(&mut self, done: &PendingSync) -> SpentSegments {
        let spent = self.segments.extract_if(..done.first_needed, |_, _| true);
        SpentSegments {
            disk: self.disk.clone(),
            numbers: spent.map(|(number, _)| number).collect(),
        }
    }

    pub(super) fn purge(&mut self, through: Position) -> io::Result<()> {
        self.begin_purge(through)?;
        self.sync()?;
        self.take_spent(&self.begin_sync()).remove()
    }

    pub(super) fn vote(&self) -> Option<Vote> {
        self.vote
    }

    pub(super) fn purged(&self) -> Option<Position> {
        self.purged
    }

    pub(super) fn last(&self) -> Option<Position> {
        self.slots.values().next_back().map(|slot| slot.position).or(self.purged)
    }

    pub(super) fn position_at(&self, index: u64) -> Option<Position> {
        let purged = self.purged.filter(|purged| purged.index == index);
        self.slots.get(&index).map(|slot| slot.position).or(purged)
    }

    pub(super) fn holds(&self, position: Position) -> bool {
        self.position_at(position.index) == Some(position) || self.purged >= Some(position)
    }

    /// The last entry that is both known to be committed and still here.
    pub(super) fn committed(&self) -> Option<Position> {
        let known = [self.mark.committed, self.mark.committed_and_synced];
        known.into_iter().flatten().find(|&position| self.holds(position))
    }

    /// Whether the entries follow the last purged one without a gap.
    pub(super) fn is_contiguous(&self) -> bool {
        let first = self.purged.map_or(0, |position| position.index + 1);
        self.slots.keys().zip(first..).all(|(index, expected)| *index == expected)
    }

    /// The entries in `indexes`, stopping after the one that passes `most_bytes`.
    pub(super) fn read(
        &self,
        indexes: impl RangeBounds<u64>,
        most_bytes: u64,
    ) -> io::Result<Vec<Entry>> {
        let mut entries = Vec::new();
        let mut total = 0;
        let from = (indexes.start_bound().cloned(), std::ops::Bound::Unbounded);
        for (_, slot) in self.slots.range(from).take_while(|(index, _)| indexes.contains(index)) {
            let (segment, offset) = slot.place;
            match codec::unframe(&self.segments[&segment].read_exactly(offset, slot.size)?)? {
                (LogRecord::Entry(entry), _) => entries.push(entry),
                _ => return Err(damaged(format!("{} changed under us", segment_name(segment)))),
            }
            total += slot.size;
            if total >= most_bytes {
                break;
            }
        }
        Ok(entries)
    }

    /// About how many bytes the entries after `index` take.
    pub(crate) fn bytes_after(&self, index: u64) -> u64 {
        let Some((_, first)) = self.slots.range(index + 1..).next() else { return 0 };
        ((self.end.0 - first.place.0) * SEGMENT_BYTES + self.end.1).saturating_sub(first.place.1)
    }
}
