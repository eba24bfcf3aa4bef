//! The `#[activity]` attribute. Use it through `wfhost-sdk`.

use proc_macro::TokenStream;
use quote::quote;
use syn::ext::IdentExt;
use syn::{Attribute, Error, Expr, FnArg, GenericArgument, ItemFn, Lit, LitStr, Pat, PathArguments, ReturnType, Type};

/// Makes a function an activity, and leaves it a function that tests can call.
///
/// Its parameters are the keys of `with`: an `Option` may be left out, and `#[serde(…)]` works as on a field. A lone
/// parameter marked `#[input]` takes all of `with`. The first paragraph of the doc comment is the summary.
/// `#[activity(name = "json-parse")]` gives it a name other than the function's.
#[proc_macro_attribute]
pub fn activity(arguments: TokenStream, item: TokenStream) -> TokenStream {
    let function = syn::parse_macro_input!(item as ItemFn);
    let mut name = function.sig.ident.unraw().to_string();
    let parser = syn::meta::parser(|meta| {
        if !meta.path.is_ident("name") {
            return Err(meta.error("the only setting is `name = \"…\"`"));
        }
        name = meta.value()?.parse::<LitStr>()?.value();
        Ok(())
    });
    syn::parse_macro_input!(arguments with parser);
    expand(function, &name).unwrap_or_else(Error::into_compile_error).into()
}

fn expand(mut function: ItemFn, name: &str) -> syn::Result<proc_macro2::TokenStream> {
    if function.sig.asyncness.is_some() || !function.sig.generics.params.is_empty() {
        return Err(Error::new_spanned(&function.sig, "an activity is a plain function: neither async nor generic"));
    }
    let (mut fields, mut arguments, mut whole) = (Vec::new(), Vec::new(), None);
    let count = function.sig.inputs.len();
    for parameter in &mut function.sig.inputs {
        let FnArg::Typed(parameter) = parameter else {
            return Err(Error::new_spanned(parameter, "an activity takes no `self`"));
        };
        let (attributes, kind) = (std::mem::take(&mut parameter.attrs), &parameter.ty);
        match &*parameter.pat {
            _ if count == 1 && attributes.iter().any(|attribute| attribute.path().is_ident("input")) => {
                whole = Some(quote!(type __Input = #kind;));
                arguments.push(quote!(input));
            }
            _ if matches!(**kind, Type::Reference(_)) => {
                return Err(Error::new_spanned(kind, "a parameter owns its value: write `String` for `&str`"));
            }
            Pat::Ident(syn::PatIdent { ident, .. }) => {
                fields.push(quote!(#(#attributes)* #ident: #kind));
                arguments.push(quote!(input.#ident));
            }
            other => return Err(Error::new_spanned(other, "a parameter needs a name, which is its key in `with`")),
        }
    }
    let input = whole.unwrap_or_else(|| {
        quote! {
            #[derive(::wfhost_sdk::serde::Deserialize, ::wfhost_sdk::schemars::JsonSchema)]
            #[serde(crate = "::wfhost_sdk::serde", deny_unknown_fields)]
            #[schemars(crate = "::wfhost_sdk::schemars")]
            struct __Input { #(#fields),* }
        }
    });
    let (ident, visibility, summary) = (&function.sig.ident, &function.vis, summary(&function.attrs));
    let ((output, can_fail), call) = (output(&function.sig.output), quote!(#ident(#(#arguments),*)));
    let result = if can_fail { call } else { quote!(::wfhost_sdk::Result::<_>::Ok(#call)) };
    Ok(quote! {
        #function

        #[doc(hidden)]
        #[allow(non_camel_case_types)]
        #visibility struct #ident {}

        const _: () = {
            #input

            impl ::wfhost_sdk::Activity for #ident {
                const NAME: &'static str = #name;

                fn signature() -> ::wfhost_sdk::Signature {
                    ::wfhost_sdk::Signature::of::<__Input, #output>(#summary)
                }

                fn run(json: &str) -> ::wfhost_sdk::Result<::std::string::String> {
                    ::wfhost_sdk::with_json(json, |input: __Input| ::std::result::Result::map_err(#result, ::std::convert::Into::<::wfhost_sdk::Error>::into))
                }
            }
        };
    })
}

/// The type of a success, and whether the function can fail.
fn output(returned: &ReturnType) -> (proc_macro2::TokenStream, bool) {
    let ReturnType::Type(_, kind) = returned else { return (quote!(()), false) };
    let last = if let Type::Path(path) = &**kind { path.path.segments.last() } else { None };
    match last.filter(|last| last.ident == "Result").map(|last| &last.arguments) {
        Some(PathArguments::AngleBracketed(generics))
            if matches!(generics.args.first(), Some(GenericArgument::Type(_))) =>
        {
            let success = generics.args.first();
            (quote!(#success), true)
        }
        Some(_) => (quote!(()), true),
        None => (quote!(#kind), false),
    }
}

fn summary(attributes: &[Attribute]) -> String {
    let docs = attributes.iter().filter(|attribute| attribute.path().is_ident("doc"));
    let lines = docs.filter_map(|attribute| match &attribute.meta.require_name_value().ok()?.value {
        Expr::Lit(syn::ExprLit { lit: Lit::Str(line), .. }) => Some(line.value().trim().to_owned()),
        _ => None,
    });
    lines.take_while(|line| !line.is_empty()).collect::<Vec<_>>().join(" ")
}
