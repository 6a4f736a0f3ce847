//! The boxes on `top`'s screen.

use std::iter::{once, repeat_n};

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length, Min};
use ratatui::layout::Rect;
use ratatui::style::{Color, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Paragraph, RenderDirection, Row, Sparkline, Table};

use super::history::{HIT_RATIO, History, PLOTS, Plot, WAF, whole};
use crate::daemon::series::Interval;
use crate::report::figures::{count, micros, share, size};
use crate::report::zones::states;
use crate::stats::{Distribution, Stats, Wear, ZoneStats};

/// Bars are drawn from whole numbers up to this.
const FULL_BAR: u64 = 1000;
/// From least worn to most. The shades tell them apart without colour too.
const SHADES: [(&str, Color); 4] =
    [("░", Color::Blue), ("▒", Color::Green), ("▓", Color::Yellow), ("█", Color::Red)];

/// Draws a titled border, and gives what is inside it.
fn boxed(frame: &mut Frame<'_>, area: Rect, name: &str, detail: &str) -> Rect {
    let title = Line::from(vec![format!(" {name} ").bold(), format!("{detail} ").into()]);
    let block = Block::bordered().title(title);
    frame.render_widget(&block, area);
    block.inner(area)
}

fn or_dash(value: Option<f64>, show: fn(f64) -> String) -> String {
    value.map_or_else(|| "-".into(), show)
}

/// Anything above nothing shows, however small.
fn bar(share: f64, rows: u16) -> u64 {
    let least = if share > 0.0 { FULL_BAR.div_ceil(8 * u64::from(rows.max(1))) } else { 0 };
    ((share.min(1.0) * FULL_BAR as f64) as u64).max(least)
}

pub(super) fn host(frame: &mut Frame<'_>, area: Rect, interval: &Interval) {
    // A narrow screen goes without the last column.
    let columns = if area.width >= 80 { 7 } else { 6 };
    let row = |name: &str, cells: [String; 7]| {
        let figures = cells.into_iter().take(columns).map(|cell| Line::from(cell).right_aligned());
        Row::new(once(Line::from(name.to_owned())).chain(figures))
    };
    let kind = |name, moved: fn(&Stats) -> (u64, u64), times: fn(&Stats) -> &Distribution| {
        let all = times(interval.latest());
        let [p50, p99, p999, max] = [all.p50, all.p99, all.p999, all.max]
            .map(|time| or_dash((all.count > 0).then_some(time), micros));
        let iops = or_dash(interval.rate(|s| moved(s).0 as f64), whole);
        let speed = or_dash(interval.rate(|s| moved(s).1 as f64), |bytes| size(bytes as u64));
        row(name, [iops, speed, or_dash(interval.mean(times), micros), p50, p99, p999, max])
    };
    let rows = [
        row(
            "",
            ["IOPS", "per second", "latency", "p50 in all", "p99", "p99.9", "max"]
                .map(String::from),
        )
        .dim(),
        kind("read", |s| (s.host.reads, s.host.bytes_read), |s| &s.latency_us.read),
        kind("write", |s| (s.host.writes, s.host.bytes_written), |s| &s.latency_us.write),
    ];
    let host = &interval.latest().host;
    let with_mean = |name: &str, times: &Distribution| match times.count {
        0 => format!("0 {name}"),
        number => format!("{} {name} of {}", count(number), micros(times.mean)),
    };
    let latency = &interval.latest().latency_us;
    let detail = format!(
        "{}, {}, {} failed",
        with_mean("flushes", &latency.flush),
        with_mean("discards", &latency.discard),
        count(host.errors)
    );
    let inside = boxed(frame, area, "Host", &detail);
    frame.render_widget(
        Table::new(
            rows,
            once(Length(5)).chain([8, 10, 9, 10, 9, 9, 9].map(Min).into_iter().take(columns)),
        ),
        inside,
    );
}

pub(super) fn flash(frame: &mut Frame<'_>, area: Rect, interval: &Interval) {
    let stats = interval.latest();
    let now = |plot: &Plot| or_dash((plot.value)(interval), plot.show);
    let rate = |of: fn(&Stats) -> u64| or_dash(interval.rate(|s| of(s) as f64), whole);
    let (hits, accesses) = stats.hits_and_accesses();
    let waf = or_dash((stats.host.bytes_written > 0).then_some(stats.waf), WAF.show);
    let dirty = stats.buffer.dirty_pages.saturating_add(stats.cache.dirty_pages);
    let victims = rate(|s| {
        s.ftl.collections + s.ftl.switch_merges + s.ftl.partial_merges + s.ftl.full_merges
    });
    let moved = rate(|s| {
        let by = &s.nand.programs_by_cause;
        by.gc + by.merge + by.fold
    });
    let rows = [
        (
            ("Hit ratio", format!("{}, in all {}", now(&HIT_RATIO), share(hits, accesses))),
            (
                "Pages/s",
                format!("{} read, {} written", rate(|s| s.nand.reads), rate(|s| s.nand.programs)),
            ),
        ),
        (("WAF", format!("{}, in all {waf}", now(&WAF))), ("Erases/s", rate(|s| s.nand.erases))),
        (
            ("Dirty", format!("{} pages", count(dirty))),
            ("Collection/s", format!("{victims} victims, {moved} pages")),
        ),
    ];
    let rows = rows.map(|(a, b)| Row::new([a.0.dim(), a.1.into(), b.0.dim(), Span::from(b.1)]));
    let inside = boxed(frame, area, "Flash", &size(stats.device.raw_capacity));
    frame.render_widget(Table::new(rows, [Length(9), Fill(2), Length(12), Fill(3)]), inside);
}

/// One of [`PLOTS`], newest on the right, scaled to its peak on the screen.
pub(super) fn plot(frame: &mut Frame<'_>, area: Rect, history: &History, which: usize) {
    let Plot { name, value, show } = PLOTS[which];
    let shown = history.points.iter().take(area.width.saturating_sub(2).into());
    let values = shown.map(|point| point[which]);
    let peak = values.clone().flatten().reduce(f64::max);
    let detail =
        format!("{}, peak {}", or_dash(value(&history.interval), show), or_dash(peak, show));
    let inside = boxed(frame, area, name, &detail);
    let scale = peak.filter(|&peak| peak > 0.0).unwrap_or(1.0);
    let bars = values.map(|value| bar(value.unwrap_or(0.0) / scale, inside.height));
    let line =
        Sparkline::default().data(bars).max(FULL_BAR).direction(RenderDirection::RightToLeft);
    frame.render_widget(line.cyan(), inside);
}

/// A bar for each die, or for the busiest of each few where there is no room for all.
pub(super) fn dies(frame: &mut Frame<'_>, area: Rect, interval: &Interval) {
    let busy_share = |die| {
        let seconds = |s: &Stats| s.nand.die_busy_us.get(die).map_or(0.0, |busy: &f64| busy / 1e6);
        interval.rate(seconds).unwrap_or(0.0).min(1.0)
    };
    let busy: Vec<f64> = (0..interval.latest().nand.die_busy_us.len()).map(busy_share).collect();
    if busy.is_empty() {
        boxed(frame, area, "Dies", "take no time in this model");
        return;
    }
    let mean = busy.iter().sum::<f64>() / busy.len() as f64;
    let inside = boxed(frame, area, "Dies", &format!("{}, {:.0}% busy", busy.len(), 100.0 * mean));
    let columns = usize::from(inside.width.max(1));
    let each = (columns / busy.len()).max(1);
    let gap = usize::from(each > 1);
    let bars = busy.chunks(busy.len().div_ceil(columns)).flat_map(|dies| {
        let height = bar(dies.iter().copied().fold(0.0, f64::max), inside.height);
        repeat_n(height, each - gap).chain(repeat_n(0, gap))
    });
    frame.render_widget(Sparkline::default().data(bars).max(FULL_BAR).green(), inside);
}

/// The flash in physical order, row by row.
pub(super) fn wear(frame: &mut Frame<'_>, area: Rect, wear: &Wear) {
    let detail = format!("░ {} to █ {} erases, mean {:.1}", wear.min, wear.max, wear.mean);
    let inside = boxed(frame, area, "Wear", &detail);
    let spread = f64::from(wear.max.saturating_sub(wear.min).max(1));
    tiles(frame, inside, &wear.map, |erases| shade((erases - f64::from(wear.min)) / spread));
}

/// The sequential zones in order, each shaded by how full it is.
pub(super) fn zones(frame: &mut Frame<'_>, area: Rect, zones: &ZoneStats) {
    let [empty, open, closed, full, _] = states(zones).map(|(name, n)| format!("{n} {name}"));
    let detail = format!("{empty}, {open}, {closed}, {full}, {} resets", count(zones.resets));
    let inside = boxed(frame, area, "Zones", &detail);
    tiles(frame, inside, &zones.map, |share| if share > 0.0 { shade(share) } else { "·".dim() });
}

/// `level` is from 0 to 1.
fn shade(level: f64) -> Span<'static> {
    let (shade, colour) = SHADES[((level * SHADES.len() as f64) as usize).min(SHADES.len() - 1)];
    shade.fg(colour)
}

/// Spreads `values` over `area`, row by row.
fn tiles(frame: &mut Frame<'_>, area: Rect, values: &[f64], draw: impl Fn(f64) -> Span<'static>) {
    let (columns, cells) = (usize::from(area.width), area.area() as usize);
    let cell = |at: usize| values.get(at * values.len() / cells).copied().map(&draw);
    let line = |row| (row * columns..(row + 1) * columns).filter_map(cell).collect::<Line<'_>>();
    let lines: Vec<_> = (0..usize::from(area.height)).map(line).collect();
    frame.render_widget(Paragraph::new(lines), area);
}
