//! Prometheus metrics over HTTP.

mod exposition;
mod http;

pub(super) use http::serve;
