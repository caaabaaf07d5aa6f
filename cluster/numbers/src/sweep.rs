//! A sweep line: splits overlapping ranges of keys into pieces, each covered by one set of ranges.

/// The keys from `start` to `end` inclusive, with a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span<T> {
    pub start: u64,
    pub end: u64,
    pub value: T,
}

/// Calls `visit` for each piece, in order, with its first and last key and the spans that cover it.
/// Keys that no span covers are skipped.
pub fn sweep<T, E>(
    mut spans: Vec<Span<T>>,
    mut visit: impl FnMut(u64, u64, &mut [Span<T>]) -> Result<(), E>,
) -> Result<(), E> {
    spans.sort_unstable_by_key(|span| span.start);
    let mut waiting = spans.into_iter().peekable();
    let mut open = Vec::<Span<T>>::new();
    let mut start = 0;
    loop {
        open.retain(|span| span.end >= start);
        if open.is_empty() {
            let Some(next) = waiting.peek() else { return Ok(()) };
            start = next.start;
        }
        while let Some(span) = waiting.next_if(|span| span.start == start) {
            open.push(span);
        }
        let before_next = waiting.peek().map_or(u64::MAX, |next| next.start - 1);
        let end = open.iter().map(|span| span.end).fold(before_next, u64::min);
        visit(start, end, &mut open)?;
        start = end + 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_piece_has_the_spans_that_hold_it() {
        let spans = [(20, 20, 'd'), (1, 9, 'a'), (4, 5, 'b'), (5, 12, 'c')];
        let spans = spans.map(|(start, end, value)| Span { start, end, value });
        let mut pieces = Vec::new();
        let Ok(()) = sweep(spans.into(), |start, end, open| {
            let names = String::from_iter(open.iter().map(|span| span.value));
            pieces.push(format!("{start}-{end} {names}"));
            Ok::<_, std::convert::Infallible>(())
        });
        assert_eq!(pieces, ["1-3 a", "4-4 ab", "5-5 abc", "6-9 ac", "10-12 c", "20-20 d"]);
    }
}
