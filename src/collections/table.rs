//! The tables of policies, FTLs and placement schemes.

/// Declares each file as a module, and lists the `KIND` of each.
macro_rules! table {
    ($table:ident: $kind:ty = $($file:ident,)+) => {
        $(mod $file;)+
        pub(crate) const $table: &[$kind] = &[$($file::KIND),+];
    };
}
pub(crate) use table;
