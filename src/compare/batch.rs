//! A sweep as shell commands, one for each run, for GNU parallel or a Slurm array.

use std::collections::BTreeMap;

use super::sweep::Sweep;

/// The parts of the commands, none of them quoted.
pub(crate) struct Batch<'a> {
    pub program: String,
    pub traces: Vec<String>,
    pub sweep: &'a Sweep,
    pub options: Vec<String>,
    /// Where the runs put their JSON.
    pub folder: String,
}

impl Batch<'_> {
    /// One line for each run.
    pub fn commands(&self) -> Vec<String> {
        let runs = self
            .traces
            .iter()
            .flat_map(|trace| self.sweep.combinations.iter().map(move |each| (trace, each)));
        // Equal widths make a glob list the files in the order of the sweep.
        let width = (self.traces.len() * self.sweep.len()).to_string().len();
        let folder = quote_path(&self.folder);
        let command = |(number, (trace, combination)): (
            usize,
            (&String, &BTreeMap<String, String>),
        )| {
            let varied = self.sweep.keys.iter().filter_map(|key| combination.get_key_value(key));
            let varied = varied.map(|(key, value)| format!("--vary={key}={value}"));
            let words: Vec<_> =
                self.options.iter().cloned().chain(varied).map(|word| quote(&word)).collect();
            let (program, trace, words) =
                (quote(&self.program), quote_path(trace), words.join(" "));
            format!(
                "mkdir -p {folder} && {program} compare {trace} {words} --json > {folder}/{number:0width$}.json"
            )
        };
        (1..).zip(runs).map(command).collect()
    }

    /// A script for `sbatch`.
    pub fn slurm_script(&self) -> String {
        let commands = self.commands();
        let cases =
            (1..).zip(&commands).map(|(number, command)| format!("{number}) {command} ;;\n"));
        format!(
            "#!/bin/bash\n#SBATCH --job-name=nandemu\n#SBATCH --array=1-{}\n#SBATCH --cpus-per-task=1\n\
             case \"${{SLURM_ARRAY_TASK_ID:?submit this with sbatch}}\" in\n{}esac",
            commands.len(),
            cases.collect::<String>()
        )
    }

    /// The command that joins the results.
    pub fn merge_command(&self) -> String {
        format!("{} compare --merge {}/*.json", quote(&self.program), quote_path(&self.folder))
    }
}

fn quote_path(path: &str) -> String {
    if path.starts_with('-') { quote(&format!("./{path}")) } else { quote(path) }
}

/// `word` as one word of one line of the shell.
fn quote(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "%+,-./:=@_".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        return word.into();
    }
    format!("'{}'", word.replace('\'', r"'\''").replace('\n', r"'$'\n''"))
}
