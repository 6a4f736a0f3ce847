//! Setting values, read as people write them and shown in one canonical form.

use std::path::PathBuf;

use crate::units::{Bytes, Rate, Span};

/// A type that a setting can have. `parse(show(v))` gives `v` back.
pub(crate) trait Value: Sized {
    /// The error says what is expected.
    fn parse(text: &str) -> Result<Self, String>;
    fn show(&self) -> String;
}

/// A name without case or punctuation, so that `C-lash` is `clash` and `on_demand` is `on-demand`.
pub(crate) fn fold_name(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Whether `cell` is what a spreadsheet shows for a failed formula, in any language: `#DIV/0!`.
pub(crate) fn is_spreadsheet_error(cell: &str) -> bool {
    let Some(name) = cell.strip_prefix('#') else { return false };
    let is_capitals = name.chars().all(|c| c.is_uppercase() || "/0!?\u{a1}\u{bf}".contains(c));
    matches!(name, "N/A" | "NV" | "N/D")
        || (is_capitals && name.len() > 2 && name.ends_with(['!', '?']))
}

/// The candidate that is most like `word`.
pub(crate) fn nearest<'a>(
    word: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let word = fold_name(word);
    let likeness = |candidate: &str| {
        let last_part = candidate.rsplit('.').next().unwrap_or(candidate);
        let score = |name: &str| strsim::normalized_damerau_levenshtein(&word, &fold_name(name));
        score(candidate).max(0.9 * score(last_part))
    };
    // Of equals, this takes the first.
    candidates.into_iter().min_by(|a, b| likeness(b).total_cmp(&likeness(a)))
}

/// The position of `text` among `names`, or a message that lists them and names the nearest.
pub(crate) fn choose(text: &str, names: &[&str]) -> Result<usize, String> {
    let folded = fold_name(text);
    names.iter().position(|name| fold_name(name) == folded).ok_or_else(|| {
        let nearest = nearest(text, names.iter().copied()).unwrap_or_default();
        format!("did you mean \"{nearest}\"? The choices are {}", names.join(", "))
    })
}

/// Splits `130.9 us` into its number and its lower-case unit. Digits may come in groups.
fn number_and_unit(text: &str) -> Option<(f64, String)> {
    let text = text.replace(|c: char| c == '_' || c.is_whitespace(), "");
    let end = text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
    Some((text[..end].parse().ok()?, text[end..].to_lowercase()))
}

impl Value for Bytes {
    /// `K`, `M`, `G` and `T` are binary, as in fio, qemu-img and dd; `KB` to `TB` are decimal.
    fn parse(text: &str) -> Result<Self, String> {
        let expected = || "expected a size such as 512, 4KiB or 4GiB".to_owned();
        let (number, mut unit) = number_and_unit(text).ok_or_else(expected)?;
        if ["k", "m", "g", "t", "p"].contains(&unit.as_str()) {
            unit.push_str("ib");
        }
        let scale: bytesize::ByteSize = format!("1{unit}").parse().map_err(|_| expected())?;
        Ok(Bytes((number * scale.as_u64() as f64).round() as u64))
    }

    fn show(&self) -> String {
        self.to_string()
    }
}

impl Value for Span {
    fn parse(text: &str) -> Result<Self, String> {
        let expected = || "expected a time with its unit, such as 130.9us, 2ms or 1s".to_owned();
        let (number, unit) = number_and_unit(text).ok_or_else(expected)?;
        if number == 0.0 && unit.is_empty() {
            return Ok(Span(0));
        }
        // Both the micro sign and the Greek letter are in use.
        let unit = unit.replace(['\u{b5}', '\u{3bc}'], "u");
        // Such as 2m30s, whose first number is no factor of the rest.
        if unit.contains(|c: char| c.is_ascii_digit()) {
            let sum = humantime::parse_duration(&format!("{number}{unit}"));
            return Ok(Span(
                sum.map_err(|_| expected())?.as_nanos().try_into().unwrap_or(u64::MAX),
            ));
        }
        let scale = humantime::parse_duration(&format!("1{unit}")).map_err(|_| expected())?;
        Ok(Span((number * scale.as_nanos() as f64).round() as u64))
    }

    fn show(&self) -> String {
        self.to_string()
    }
}

impl Value for Rate {
    fn parse(text: &str) -> Result<Self, String> {
        let text = text.to_lowercase();
        if text == "unlimited" {
            return Ok(Rate(0));
        }
        let size = Bytes::parse(text.trim_end_matches("/s"));
        size.map(|size| Rate(size.0))
            .map_err(|_| "expected a rate such as 800MB/s, or unlimited".into())
    }

    fn show(&self) -> String {
        match self.0 {
            0 => "unlimited".into(),
            rate if rate % 1_000_000 == 0 => format!("{}MB/s", rate / 1_000_000),
            rate => format!("{}/s", Bytes(rate)),
        }
    }
}

macro_rules! whole_numbers {
    ($($int:ty),*) => {$(
        impl Value for $int {
            fn parse(text: &str) -> Result<Self, String> {
                let expected = |_| format!("expected a whole number from 0 to {}", Self::MAX);
                text.replace('_', "").parse().map_err(expected)
            }

            fn show(&self) -> String {
                self.to_string()
            }
        }
    )*};
}
whole_numbers!(u32, u64);

impl Value for f64 {
    fn parse(text: &str) -> Result<Self, String> {
        let (digits, divisor) = text.strip_suffix('%').map_or((text, 1.0), |rest| (rest, 100.0));
        match digits.trim().parse::<f64>() {
            Ok(number) if number.is_finite() => Ok(number / divisor),
            _ => Err("expected a number such as 0.125 or 12.5%".into()),
        }
    }

    fn show(&self) -> String {
        self.to_string()
    }
}

impl Value for bool {
    fn parse(text: &str) -> Result<Self, String> {
        match fold_name(text).as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            _ => Err("expected true or false".into()),
        }
    }

    fn show(&self) -> String {
        self.to_string()
    }
}

impl Value for String {
    fn parse(text: &str) -> Result<Self, String> {
        Ok(text.to_owned())
    }

    fn show(&self) -> String {
        self.clone()
    }
}

impl Value for PathBuf {
    fn parse(text: &str) -> Result<Self, String> {
        Ok(text.into())
    }

    fn show(&self) -> String {
        self.display().to_string()
    }
}

/// The empty string unsets an optional setting.
impl<T: Value> Value for Option<T> {
    fn parse(text: &str) -> Result<Self, String> {
        if text.is_empty() { Ok(None) } else { T::parse(text).map(Some) }
    }

    fn show(&self) -> String {
        self.as_ref().map(T::show).unwrap_or_default()
    }
}

/// A TOML array, or items with commas between them.
impl<T: Value> Value for Vec<T> {
    fn parse(text: &str) -> Result<Self, String> {
        text.split(',').map(str::trim).filter(|item| !item.is_empty()).map(T::parse).collect()
    }

    fn show(&self) -> String {
        self.iter().map(T::show).collect::<Vec<_>>().join(",")
    }
}

/// Defines an enum whose variants are the named choices of a setting.
macro_rules! choices {
    ($(#[$doc:meta])* $name:ident { $($(#[$vdoc:meta])* $variant:ident = $text:literal),+ $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum $name { $($(#[$vdoc])* $variant),+ }

        impl $crate::config::Value for $name {
            fn parse(text: &str) -> Result<Self, String> {
                $crate::config::choose(text, &[$($text),+]).map(|at| [$(Self::$variant),+][at])
            }

            fn show(&self) -> String {
                match self { $(Self::$variant => $text.into()),+ }
            }
        }
    };
}
pub(crate) use choices;
