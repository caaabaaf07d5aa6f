//! Draws a run as an SVG picture: horizontal lanes that share one time axis.

use std::cell::Cell;
use std::fmt::{self, Display, Formatter};
use std::ops::Range;

use crate::Verdict;
use crate::figures::{alarms, leaders, workload_start};
use crate::history::{Action, Card, History, Response, SECOND, Time, loc, seconds};

const WIDTH: f64 = 1120.0;
const LEFT: f64 = 150.0;
const PLOT_WIDTH: f64 = WIDTH - LEFT - 20.0;
const TOP: f64 = 20.0;
const CHART_HEIGHT: f64 = 56.0;
const STRIP_HEIGHT: f64 = 12.0;
const GAP: f64 = 5.0;
const FOOTER_HEIGHT: f64 = 44.0;

/// These keep the page small however long the run, and give a short run several queries in each
/// column.
const MAX_COLUMNS: Time = 240;
const MIN_COLUMN_TIME: Time = SECOND / 4;

pub(super) struct Timeline<'a> {
    verdict: &'a Verdict,
    history: &'a History,
    from: Time,
    /// The time that one column covers.
    column: Time,
    columns: usize,
    /// Where the next lane begins.
    y: Cell<f64>,
}

impl<'a> Timeline<'a> {
    pub(super) fn new(verdict: &'a Verdict) -> Self {
        let history = &verdict.history;
        let from = workload_start(history);
        // The audit's burst of queries would dwarf the rest.
        let length = history.first_time_of(&Action::Audit).unwrap_or(verdict.end()) - from;
        let column = (length / MAX_COLUMNS).max(MIN_COLUMN_TIME);
        let columns = (length / column).max(1) as usize;
        Self { verdict, history, from, column, columns, y: Cell::new(TOP) }
    }

    fn x(&self, at: Time) -> f64 {
        let columns = at.saturating_sub(self.from) as f64 / self.column as f64;
        LEFT + PLOT_WIDTH * (columns / self.columns as f64).min(1.0)
    }

    fn column_start(&self, column: usize) -> Time {
        self.from + column as Time * self.column
    }

    /// Folds timed values into columns.
    fn tally<T: Clone + Default, V>(
        &self,
        values: impl Iterator<Item = (Time, V)>,
        fold: impl Fn(&mut T, V),
    ) -> Vec<T> {
        let mut columns = vec![T::default(); self.columns];
        for (at, value) in values.filter(|(at, _)| *at >= self.from) {
            if let Some(column) = columns.get_mut(((at - self.from) / self.column) as usize) {
                fold(column, value);
            }
        }
        columns
    }

    /// How many of the `moments` fall in each column, as a rate a second.
    fn rate(&self, moments: impl Iterator<Item = Time>) -> Vec<f64> {
        self.tally(moments.map(|at| (at, 1.0 / seconds(self.column))), |sum, each| *sum += each)
    }

    /// Draws a lane's background and label, and returns the y of its top.
    fn lane(&self, f: &mut Formatter, label: &str, height: f64) -> Result<f64, fmt::Error> {
        let y = self.y.replace(self.y.get() + height + GAP);
        rectangle(f, "lane", LEFT..LEFT + PLOT_WIDTH, y, height)?;
        text(f, "label", LEFT - 8.0, y + 10.0, label).map(|()| y)
    }

    fn bar(
        &self,
        f: &mut Formatter,
        class: &str,
        column: usize,
        y: f64,
        height: f64,
    ) -> fmt::Result {
        let span = self.x(self.column_start(column))..self.x(self.column_start(column + 1));
        if height > 0.0 { rectangle(f, class, span, y, height) } else { Ok(()) }
    }

    /// Draws a bar chart, with each series stacked on the one before.
    fn chart(&self, f: &mut Formatter, label: &str, series: &[(&str, Vec<f64>)]) -> fmt::Result {
        let top = self.lane(f, label, CHART_HEIGHT)?;
        let total = |column: usize| series.iter().map(|(_, values)| values[column]).sum();
        let highest = (0..self.columns).map(total).fold(1.0, f64::max);
        text(f, "label", LEFT - 8.0, top + 24.0, format_args!("0 to {highest:.0}"))?;
        for column in 0..self.columns {
            let mut y = top + CHART_HEIGHT;
            for (class, values) in series {
                let height = CHART_HEIGHT * values[column] / highest;
                y -= height;
                self.bar(f, class, column, y, height)?;
            }
        }
        Ok(())
    }

    fn charts(&self, f: &mut Formatter) -> fmt::Result {
        let answered = || self.history.queries_to(None).filter(|query| query.answer().is_some());
        let lost = self.history.queries_to(None).filter(|query| query.answer().is_none());
        let answers = ("answers", self.rate(answered().map(|query| query.start)));
        let lost = ("lost", self.rate(lost.map(|query| query.start)));
        self.chart(f, "answers a second", &[answers, lost])?;
        let delays = answered().map(|query| (query.start, seconds(query.end - query.start) * 1e3));
        let longest = self.tally(delays, |longest: &mut f64, delay| *longest = longest.max(delay));
        self.chart(f, "longest delay, ms", &[("delay", longest)])?;
        let done = self.history.writes.iter().filter(|write| write.is_done());
        self.chart(f, "writes a second", &[("writes", self.rate(done.map(|write| write.end)))])
    }

    /// Draws a card's worst response in each column, and a line while it is the latest leader.
    fn card_lane(&self, f: &mut Formatter, card: Card, leaders: &[(Time, Card)]) -> fmt::Result {
        let top = self.lane(f, &format!("card {}", loc(card)), STRIP_HEIGHT)?;
        let grades = self.history.queries_to(Some(card)).map(|query| match query.response {
            Response::Answer(_) => (query.start, (0, "answering")),
            Response::ServFail | Response::Wrong(_) => (query.start, (1, "refusing")),
            Response::Closed | Response::Silence => (query.start, (2, "absent")),
        });
        let worst =
            self.tally(grades, |worst: &mut Option<_>, grade| *worst = Some(grade).max(*worst));
        for (column, grade) in worst.into_iter().enumerate() {
            if let Some((_, class)) = grade {
                self.bar(f, class, column, top, STRIP_HEIGHT)?;
            }
        }
        for (index, &(from, _)) in
            leaders.iter().enumerate().filter(|(_, (_, leader))| *leader == card)
        {
            let until = leaders.get(index + 1).map_or(Time::MAX, |&(next, _)| next);
            rectangle(f, "leader", self.x(from)..self.x(until), top + 4.0, 4.0)?;
        }
        Ok(())
    }

    /// Marks the columns in which any card had the alarm.
    fn alarm_lane(&self, f: &mut Formatter, uam: u64) -> fmt::Result {
        let top = self.lane(f, &format!("UAM {uam}"), STRIP_HEIGHT)?;
        let samples = self.history.samples.iter();
        let seen =
            samples.map(|sample| (sample.end, sample.alarms().any(|alarm| alarm.uam == uam)));
        // A column with no sample is like the one before.
        let columns = self.tally(seen, |any: &mut Option<_>, seen| *any = Some(seen).max(*any));
        let mut raised = false;
        for (column, seen) in columns.into_iter().enumerate() {
            raised = seen.unwrap_or(raised);
            self.bar(f, "alarm", column, top, if raised { STRIP_HEIGHT } else { 0.0 })?;
        }
        Ok(())
    }

    /// Draws a line through all lanes for each fault and repair. Faults are numbered as in the list
    /// below the picture.
    fn fault_lines(&self, f: &mut Formatter) -> fmt::Result {
        let bottom = self.y.get();
        let mut faults = 0;
        let mut last_label_x = f64::MIN;
        for (at, action) in &self.history.actions {
            let x = self.x(*at);
            if action.is_fault() || *action == Action::Heal {
                let class = if action.is_fault() { "fault" } else { "heal" };
                let line = format!("M{x:.1} {}V{bottom}", TOP - 4.0);
                writeln!(f, "<path class=\"{class}\" d=\"{line}\"><title>{action}</title></path>")?;
            }
            faults += usize::from(action.is_fault());
            if action.is_fault() && x > last_label_x + 16.0 {
                last_label_x = x;
                text(f, "centred", x, TOP - 8.0, faults)?;
            }
        }
        Ok(())
    }

    fn axis_and_legend(&self, f: &mut Formatter) -> fmt::Result {
        let y = self.y.get();
        let end = self.column_start(self.columns);
        let step = ((end - self.from) / SECOND / 12 + 1) * SECOND;
        for at in (self.from.next_multiple_of(step)..=end).step_by(step as usize) {
            text(f, "centred", self.x(at), y + 12.0, format_args!("{} s", at / SECOND))?;
        }
        let legend = [
            ("lost", "not answered"),
            ("answering", "card answers"),
            ("refusing", "SERVFAIL"),
            ("absent", "no reply"),
            ("leader", "latest leader"),
        ];
        let mut x = LEFT;
        for (class, meaning) in legend {
            rectangle(f, class, x..x + 12.0, y + 25.0, 10.0)?;
            text(f, "key", x + 17.0, y + 34.0, meaning)?;
            x += 120.0;
        }
        text(f, "key", x, y + 34.0, "red line: a fault; dashed line: the faults are undone")
    }

    fn lanes(&self, f: &mut Formatter) -> fmt::Result {
        self.y.set(TOP);
        self.charts(f)?;
        let leaders = leaders(self.history);
        (1..=self.history.cards).try_for_each(|card| self.card_lane(f, card, &leaders))?;
        alarms(self.history).into_iter().try_for_each(|uam| self.alarm_lane(f, uam))?;
        if !self.verdict.passed() {
            let top = self.lane(f, "violations", STRIP_HEIGHT)?;
            let found = self.verdict.findings.iter().flat_map(|(_, violations)| violations);
            let last = self.column_start(self.columns - 1);
            let counts = self.rate(found.map(|violation| violation.at.clamp(self.from, last)));
            for (column, _) in counts.iter().enumerate().filter(|(_, count)| **count > 0.0) {
                self.bar(f, "violation", column, top, STRIP_HEIGHT)?;
            }
        }
        self.fault_lines(f)?;
        self.axis_and_legend(f)
    }
}

impl Display for Timeline<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let lanes = fmt::from_fn(|f| self.lanes(f)).to_string();
        let height = self.y.get() + FOOTER_HEIGHT;
        write!(
            f,
            "<svg viewBox=\"0 0 {WIDTH} {height}\" shape-rendering=\"crispEdges\" role=\"img\" \
             aria-label=\"Timeline of the run\">\n{lanes}</svg>"
        )
    }
}

fn rectangle(f: &mut Formatter, class: &str, span: Range<f64>, y: f64, height: f64) -> fmt::Result {
    let x = span.start.round();
    let width = (span.end.round() - x).max(0.0);
    writeln!(
        f,
        "<rect class=\"{class}\" x=\"{x}\" y=\"{y:.1}\" width=\"{width}\" height=\"{height:.1}\"/>"
    )
}

fn text(f: &mut Formatter, class: &str, x: f64, y: f64, words: impl Display) -> fmt::Result {
    writeln!(f, "<text class=\"{class}\" x=\"{x:.1}\" y=\"{y:.1}\">{words}</text>")
}
