//! The messages of the control socket.

use serde::{Deserialize, Serialize};

use crate::error::Error;

pub(super) const MAX_COMMAND_LEN: usize = 64 << 10;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case", deny_unknown_fields)]
pub(crate) enum Command {
    /// Answers with the counters, and with `reset` then zeroes them.
    Stats {
        #[serde(default)]
        reset: bool,
    },
    /// Answers with every setting, by key.
    Settings,
    /// Makes all of the `KEY=VALUE` changes or none, and answers with a list of warnings.
    Set {
        assignments: Vec<String>,
    },
    PowerCut {
        #[serde(default)]
        stay_off: bool,
    },
    PowerOn,
    /// Answers when the origin of a flash cache stands alone.
    WriteBack,
}

impl Command {
    pub fn parse(line: &[u8]) -> Result<Self, Error> {
        if line.len() > MAX_COMMAND_LEN {
            return Err(Error::Config("a control command can be 64 KiB at most".into()));
        }
        serde_json::from_slice(line)
            .map_err(|error| Error::Config(format!("not a control command: {error}")))
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Response<T> {
    Ok(T),
    /// The command was wrong.
    Invalid(String),
    Failed(String),
}

impl<T> From<Result<T, Error>> for Response<T> {
    fn from(result: Result<T, Error>) -> Self {
        match result {
            Ok(answer) => Self::Ok(answer),
            Err(Error::Config(why)) => Self::Invalid(why),
            Err(error) => Self::Failed(error.to_string()),
        }
    }
}

impl<T> From<Response<T>> for Result<T, Error> {
    fn from(response: Response<T>) -> Self {
        match response {
            Response::Ok(answer) => Ok(answer),
            Response::Invalid(why) => Err(Error::Config(why)),
            Response::Failed(why) => Err(Error::Failed(why)),
        }
    }
}

pub(super) fn to_line(message: &impl Serialize) -> std::io::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    Ok(line)
}
