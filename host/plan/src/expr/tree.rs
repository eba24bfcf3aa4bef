//! Parses CEL into a compact tree.

use cel::common::ast::{self, EntryExpr, Expr as Ast, IdedExpr, LiteralValue, operators as op};
use cel::parser::PrattParser;

use super::library;
use super::operators::Operator;
use crate::{Name, Value, limits};

#[derive(Debug)]
pub(crate) enum Node {
    Literal(Value),
    Variable(Name),
    /// `a.b`, `a['b']` and `a[0]` alike.
    Index(Box<[Node; 2]>),
    Has(Box<Node>, Name),
    List(Vec<Node>),
    Map(Vec<[Node; 2]>),
    Choose(Box<[Node; 3]>),
    /// `||` when `decisive` is true, `&&` when it is false.
    Logic {
        decisive: bool,
        sides: Box<[Node; 2]>,
    },
    Binary(Operator, Box<[Node; 2]>),
    Loop(Box<Loop>),
    /// The receiver of a `method` is its first argument.
    Call {
        name: Name,
        method: bool,
        args: Vec<Node>,
    },
}

/// One of CEL's macros over a list or a map's keys.
#[derive(Debug)]
pub(crate) struct Loop {
    pub kind: LoopKind,
    pub range: Node,
    pub variable: Name,
    pub filter: Option<Node>,
    pub body: Node,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum LoopKind {
    All,
    Exists,
    ExistsOne,
    Map,
    SortBy,
}

pub(crate) struct SyntaxError {
    pub message: String,
    /// Bytes from the start of the expression.
    pub offset: usize,
}

pub(crate) fn parse(source: &str) -> Result<Node, SyntaxError> {
    let at_start = |message| SyntaxError { message, offset: 0 };
    if source.len() > limits::EXPRESSION_BYTES {
        return Err(at_start("it is longer than the limit of 64KiB".into()));
    }
    let ast = PrattParser::new().parse(source).map_err(|failed| {
        let Some(first) = failed.errors.first() else { return at_start("it is not CEL".into()) };
        let (line, column) = (first.pos.0.max(1) as usize - 1, first.pos.1.max(1) as usize - 1);
        let line_start: usize = source.split_inclusive('\n').take(line).map(str::len).sum();
        let message = first
            .msg
            .trim_start_matches("Syntax error: ")
            .replace("mismatched input '<EOF>'", "it ends too soon,")
            .replace("mismatched input", "unexpected");
        SyntaxError { message, offset: source.floor_char_boundary(line_start + column) }
    })?;
    lower(&ast, limits::EXPRESSION_DEPTH).map_err(at_start)
}

fn lower(ast: &IdedExpr, depth: usize) -> Result<Node, String> {
    let too_deep = || format!("it is nested deeper than the limit of {} levels", limits::EXPRESSION_DEPTH);
    let depth = depth.checked_sub(1).ok_or_else(too_deep)?;
    Ok(match &ast.expr {
        Ast::Literal(literal) => Node::Literal(literal_value(literal)),
        Ast::Ident(name) => {
            library::type_named(name).map_or_else(|| Node::Variable(name.as_str().into()), Node::Literal)
        }
        Ast::Select(select) if select.test => {
            Node::Has(lower(&select.operand, depth)?.into(), select.field.as_str().into())
        }
        Ast::Select(select) => {
            Node::Index([lower(&select.operand, depth)?, Node::Literal(select.field.as_str().into())].into())
        }
        Ast::List(list) => Node::List(list.elements.iter().map(|item| lower(item, depth)).collect::<Result<_, _>>()?),
        Ast::Map(map) => {
            let entry = |entry: &ast::IdedEntryExpr| match &entry.expr {
                EntryExpr::MapEntry(entry) => Ok([lower(&entry.key, depth)?, lower(&entry.value, depth)?]),
                EntryExpr::StructField(_) => Err("a map's keys need quotes".to_owned()),
            };
            Node::Map(map.entries.iter().map(entry).collect::<Result<_, _>>()?)
        }
        Ast::Comprehension(expanded) => Node::Loop(lower_macro(expanded, depth)?.into()),
        Ast::Call(call) => lower_call(call, depth)?,
        Ast::Struct(_) | Ast::Unspecified => return Err("there are no message types; write a map".into()),
    })
}

fn literal_value(literal: &LiteralValue) -> Value {
    match literal {
        LiteralValue::Null => Value::Null,
        LiteralValue::Boolean(value) => Value::Bool(*value.inner()),
        LiteralValue::Int(n) => Value::Int(*n.inner()),
        LiteralValue::UInt(n) => (*n.inner()).into(),
        LiteralValue::Double(n) => Value::Float(*n.inner()),
        LiteralValue::String(text) => text.inner().into(),
        LiteralValue::Bytes(bytes) => Value::Cel(cel::Value::Bytes(bytes.inner().to_vec().into()).into()),
    }
}

fn lower_call(call: &ast::CallExpr, depth: usize) -> Result<Node, String> {
    fn sides<const N: usize>(args: Vec<Node>) -> Result<Box<[Node; N]>, String> {
        args.try_into().map_err(|_| "an operator has the wrong number of operands".into())
    }
    let target = call.target.as_deref();
    let namespace = target.and_then(|target| match &target.expr {
        Ast::Ident(name) if library::knows(&format!("{name}.{}", call.func_name)) => Some(name),
        _ => None,
    });
    let name = namespace.map_or_else(|| call.func_name.clone(), |space| format!("{space}.{}", call.func_name));
    let receiver = target.filter(|_| namespace.is_none());
    let args = receiver.into_iter().chain(&call.args).map(|arg| lower(arg, depth)).collect::<Result<Vec<_>, _>>()?;
    Ok(match name.as_str() {
        op::INDEX => Node::Index(sides(args)?),
        op::CONDITIONAL => Node::Choose(sides(args)?),
        op::LOGICAL_OR => Node::Logic { decisive: true, sides: sides(args)? },
        op::LOGICAL_AND => Node::Logic { decisive: false, sides: sides(args)? },
        "sortBy" => match sides(args).map(|args| *args) {
            Ok([range, Node::Variable(variable), body]) => {
                Node::Loop(Loop { kind: LoopKind::SortBy, range, variable, filter: None, body }.into())
            }
            _ => return Err("`sortBy` takes a name and a key, as in `list.sortBy(x, x.size)`".into()),
        },
        _ => match Operator::named(&name) {
            Some(operator) => Node::Binary(operator, sides(args)?),
            None if library::knows(&name) => Node::Call { name: name.into(), method: receiver.is_some(), args },
            None => return Err(library::unknown(&name)),
        },
    })
}

/// The parser expands a macro to a fold that copies its list in every round. This recovers the macro.
fn lower_macro(fold: &ast::ComprehensionExpr, depth: usize) -> Result<Loop, String> {
    fn call(ast: &IdedExpr) -> Option<(&str, &[IdedExpr])> {
        if let Ast::Call(call) = &ast.expr { Some((&call.func_name, &call.args)) } else { None }
    }
    let recover = || {
        let (filter, step) = match call(&fold.loop_step)? {
            (op::CONDITIONAL, [filter, step, _]) => (Some(filter), call(step)?),
            step => (None, step),
        };
        match step {
            (op::LOGICAL_AND, [_, body]) => Some((LoopKind::All, None, body)),
            (op::LOGICAL_OR, [_, body]) => Some((LoopKind::Exists, None, body)),
            (op::ADD, [_, IdedExpr { expr: Ast::List(one), .. }]) => {
                Some((LoopKind::Map, filter, one.elements.first()?))
            }
            (op::ADD, _) => Some((LoopKind::ExistsOne, None, filter?)),
            _ => None,
        }
    };
    let (kind, filter, body) = recover().ok_or("this macro is not supported")?;
    Ok(Loop {
        kind,
        range: lower(&fold.iter_range, depth)?,
        variable: fold.iter_var.as_str().into(),
        filter: filter.map(|filter| lower(filter, depth)).transpose()?,
        body: lower(body, depth)?,
    })
}
