//! The frame and the look that every HTML report has.

use plotters::style::RGBColor;

pub(crate) use super::style::{Drawn, WIDTH, colour, styled};
use crate::report::printable;

/// A page with no scripts and nothing to fetch. `title` and `body` are HTML.
pub(crate) fn page(title: &str, body: &str) -> String {
    printable(&format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{title}</title>\n<style>\n{}</style>\n</head>\n<body>\n<h1>{title}</h1>\n\
         {body}</body>\n</html>\n",
        include_str!("page.css")
    ))
}

pub(crate) fn escape(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.iter().fold(text.to_owned(), |text, &(special, entity)| text.replace(special, entity))
}

pub(crate) fn swatch(RGBColor(red, green, blue): RGBColor) -> String {
    format!("<i style=\"background:#{red:02x}{green:02x}{blue:02x}\"></i>")
}
