//! Keeps the file formats apart from the types that the running plugin uses.
//!
//! No private type outside `io` derives `Serialize`. It is stored through a record that is declared with its format, so
//! renaming it or one of its fields cannot change a file, and adding a field does not compile until the record says
//! what becomes of it. Public types derive `Serialize` themselves, since the names of their fields are released too.

/// Declares the stored form of live types, and implements `Serialize` and `Deserialize` for each by way of it.
///
/// In `struct Record for Live { key: Type => field, } unsaved(other)`, `Record` and `key` are what files hold and must
/// never change, while `Live` and `field` follow the code. An `unsaved` field has its default value after a load.
macro_rules! records {
    () => {};
    (
        struct $record:ident for $live:ty { $($(#[$serde:meta])* $key:ident: $type:ty => $field:ident,)* }
        unsaved($($unsaved:ident),*) $($rest:tt)*
    ) => {
        impl serde::Serialize for $live {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                #[derive(serde::Serialize)]
                struct $record<'a> {
                    $($(#[$serde])* $key: &'a $type,)*
                    #[serde(skip)]
                    _borrow: std::marker::PhantomData<&'a ()>,
                }
                $record { $($key: &self.$field,)* _borrow: std::marker::PhantomData }.serialize(serializer)
            }
        }

        impl<'de> serde::Deserialize<'de> for $live {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                #[derive(serde::Deserialize)]
                struct $record {
                    $($(#[$serde])* $key: $type,)*
                }
                let $record { $($key),* } = $record::deserialize(deserializer)?;
                Ok(Self { $($field: $key,)* $($unsaved: Default::default(),)* })
            }
        }

        records! { $($rest)* }
    };
    (struct $record:ident for $live:ty { $($fields:tt)* } $($rest:tt)*) => {
        records! { struct $record for $live { $($fields)* } unsaved() $($rest)* }
    };
    (struct $record:ident $(($($type:ty => $index:tt),*))? for $live:ty; $($rest:tt)*) => {
        impl serde::Serialize for $live {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                #[derive(serde::Serialize)]
                struct $record $(($($type),*))?;
                $record $(($(Clone::clone(&self.$index)),*))?.serialize(serializer)
            }
        }

        impl<'de> serde::Deserialize<'de> for $live {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                #[derive(serde::Deserialize)]
                struct $record $(($($type),*))?;
                $record::deserialize(deserializer).map(|_record| Self $(($(_record.$index),*))?)
            }
        }

        records! { $($rest)* }
    };
}
pub(crate) use records;
