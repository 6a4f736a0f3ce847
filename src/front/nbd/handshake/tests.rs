use proptest::prelude::*;

use super::*;

const EXPORT: Export =
    Export { size: 1 << 20, sector_size: 512, page_size: 4096, read_only: false };
const NO_NAME: [u8; 4] = [0; 4];

fn option(number: u32, data: &[u8]) -> Vec<u8> {
    [OPTION_MAGIC, &number.to_be_bytes()[..], &(data.len() as u32).to_be_bytes(), data].concat()
}

fn go() -> Vec<u8> {
    option(OPT_GO, &[0; 6])
}

fn query(number: u32, text: &[u8]) -> Vec<u8> {
    option(number, &[&NO_NAME, &[0, 0, 0, 1], &(text.len() as u32).to_be_bytes(), text].concat())
}

/// The last step, and all that was sent after the greeting.
fn converse(flags: u32, options: &[Vec<u8>], has_room: bool) -> (Step, Vec<u8>) {
    let input = [flags.to_be_bytes().to_vec(), options.concat()].concat();
    let mut input = &input[..];
    let (mut handshake, mut step) = Handshake::start(EXPORT);
    assert_eq!(handshake.take_output(), GREETING);
    while let Step::Read(len) = step
        && let Some(bytes) = input.split_off(..len)
    {
        assert!(len <= MAX_OPTION_LEN);
        step = handshake.feed(bytes, has_room);
    }
    (step, handshake.take_output())
}

fn reply_types(output: &[u8]) -> Vec<u32> {
    let mut fields = Fields(output);
    std::iter::from_fn(|| {
        assert_eq!(fields.take(8)?, REPLY_MAGIC.to_be_bytes());
        let (_option, kind, _data) = (fields.u32()?, fields.u32()?, fields.string()?);
        Some(kind)
    })
    .collect()
}

#[test]
fn a_refused_option_does_not_upset_the_next() {
    for (refused, error) in [
        (option(5, &[]), REP_ERR_UNSUP),
        (option(999, b"data"), REP_ERR_UNSUP),
        (option(OPT_LIST, b"x"), REP_ERR_INVALID),
        (option(OPT_STRUCTURED_REPLY, b"x"), REP_ERR_INVALID),
        (option(OPT_GO, &[0xff; 6]), REP_ERR_INVALID),
        (option(OPT_INFO, &[0, 0, 0, 0, 0, 2, 0, 3]), REP_ERR_INVALID),
        (option(OPT_LIST_META_CONTEXT, &[NO_NAME, [0xff; 4]].concat()), REP_ERR_INVALID),
        (query(OPT_SET_META_CONTEXT, ALLOCATION), REP_ERR_INVALID),
        (option(OPT_GO, &vec![0; 3 * MAX_OPTION_LEN + 1]), REP_ERR_TOO_BIG),
    ] {
        let (step, output) = converse(1, &[refused, go()], true);
        assert_eq!(reply_types(&output), [error, REP_INFO, REP_INFO, REP_ACK]);
        assert_eq!(step, Step::Transmit(Session::default()));
    }
}

#[test]
fn only_the_last_selection_of_contexts_counts() {
    let select = query(OPT_SET_META_CONTEXT, ALLOCATION);
    for (then, allocation) in [
        (query(OPT_LIST_META_CONTEXT, b"other:"), true),
        (query(OPT_SET_META_CONTEXT, b"base:"), false),
        (option(OPT_SET_META_CONTEXT, b"bad"), false),
    ] {
        let options = [option(OPT_STRUCTURED_REPLY, &[]), select.clone(), then, go()];
        let session = Session { structured: true, allocation };
        assert_eq!(converse(1, &options, true).0, Step::Transmit(session));
    }
}

#[test]
fn export_name_pads_unless_told_not_to() {
    let chosen = [option(OPT_EXPORT_NAME, b"any")];
    assert_eq!(converse(1, &chosen, true).1.len(), 134);
    assert_eq!(converse(3, &chosen, true).1, [0, 0, 0, 0, 0, 0x10, 0, 0, 0x09, 0x6d]);
}

#[test]
fn unknown_flags_bad_magic_and_abort_end_it() {
    assert_eq!(converse(4, &[go()], true), (Step::Close, vec![]));
    assert_eq!(converse(1, &[vec![0; 16]], true), (Step::Close, vec![]));
    let (step, output) = converse(1, &[option(OPT_ABORT, b"ignored")], true);
    assert_eq!((step, reply_types(&output)), (Step::Close, vec![REP_ACK]));
}

#[test]
fn a_full_server_says_so() {
    assert_eq!(reply_types(&converse(1, &[go()], false).1), [REP_ERR_POLICY]);
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: prop::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_option_gets_one_final_reply(
        options in prop::collection::vec((3..13u32, prop::collection::vec(0..2u8, 0..14)), 0..8),
    ) {
        let options: Vec<_> = options.iter().map(|(number, data)| option(*number, data)).collect();
        let types = reply_types(&converse(1, &options, false).1);
        let finals = types.iter().filter(|&&kind| kind == REP_ACK || kind >> 31 == 1);
        prop_assert_eq!(finals.count(), options.len());
    }
}
