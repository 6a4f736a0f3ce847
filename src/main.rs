//! The `nandemu` command.

fn main() -> std::process::ExitCode {
    nandemu::run_command_line()
}
