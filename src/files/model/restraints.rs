//! The `[limits]` table, and the `loss` of `[motion]`.

use super::equations::{Equations, Expressions};
use super::section::{Entry, Section};
use super::{Inputs, Model};
use crate::files::failure::Result;
use crate::files::wording::{listed, quoted};
use crate::formula::Logged;
use crate::{MotionLoss, ProblemBuilder};

pub const LOSS_KEYS: &[&str] = &["loss", "loss_on", "dof"];

#[derive(Clone, Default)]
pub struct Limits {
    /// The lower and the upper bound of each state and unknown constant.
    pub bounds: [Vec<f64>; 2],
    /// By how much each inequality holds.
    pub margins: Expressions,
}

fn place(entry: Entry<'_>, name: &str, names: &[String]) -> Result<usize> {
    let unknown = || entry.failure(format_args!("names {}, which is none of {}", quoted(name), listed(names)));
    names.iter().position(|own| own == name).ok_or_else(unknown)
}

/// The loss and its components, which are among the motion's own `tangent`.
pub fn read_loss(section: &Section<'_>, tangent: &[String]) -> Result<Option<(MotionLoss, Vec<usize>)>> {
    let choices =
        [("squared", None), ("student-t", Some(MotionLoss::STUDENT_T)), ("absolute", Some(MotionLoss::Absolute))];
    let loss = match (section.optional("loss", |entry| entry.choice(&choices))?.flatten(), section.get("dof")) {
        (Some(MotionLoss::StudentT(_)), Some(dof)) => MotionLoss::StudentT(dof.factor()?),
        (_, Some(dof)) => return Err(dof.failure("needs `loss = \"student-t\"`")),
        (Some(loss), None) => loss,
        (None, None) => return section.get("loss_on").map_or(Ok(None), |entry| Err(entry.failure("needs a `loss`"))),
    };
    let on = section.optional("loss_on", |entry| entry.one_or_more(|entry| place(entry, &entry.text()?, tangent)))?;
    Ok(Some((loss, on.unwrap_or_else(|| (0..tangent.len()).collect()))))
}

impl Limits {
    /// `states` has the unknown constants too.
    pub fn read(section: &Section<'_>, states: &[String], equations: &mut Equations) -> Result<Self> {
        section.allow(&["lower", "upper", "inequalities", "inputs"])?;
        let mut bounds = [f64::NEG_INFINITY, f64::INFINITY].map(|open| vec![open; states.len()]);
        for (side, key) in ["lower", "upper"].into_iter().enumerate() {
            let Some(table) = section.get(key) else { continue };
            for entry in table.section(format_args!("such as {key} = {{ {} = 0 }}", states[0]))?.entries() {
                let at = place(table, entry.key, states)?;
                bounds[side][at] = entry.number_that(|bound| !bound.is_nan(), "a number")?;
                if bounds[0][at] >= bounds[1][at] {
                    return Err(entry.failure("has a `lower` bound that is not below its `upper` one"));
                }
            }
        }
        let mut margin = |entry: Entry<'_>| {
            let comparison = equations.parse(entry)?;
            equations.refuse_interval(entry, &[comparison])?;
            equations.formulas.margin(comparison).ok_or_else(|| {
                entry.must_be("one comparison of the state with <, <=, > or >=, in a list if there are several")
            })
        };
        let margins = section.optional("inequalities", |entry| entry.one_or_more(&mut margin))?.unwrap_or_default();
        Ok(Self { bounds, margins: equations.expressions(section, margins, &[])? })
    }

    /// Whether any is about `state`.
    pub fn involve(&self, state: usize, equations: &Equations) -> bool {
        let mut formulas = equations.formulas.clone();
        let term = formulas.state(state);
        self.bounds.iter().any(|side| side[state].is_finite()) || formulas.reads(&self.margins.terms, term)
    }
}

impl Model {
    pub fn is_restrained(&self) -> bool {
        self.motion_loss.is_some() || self.limits.is_some()
    }

    /// Adds the motion's loss and the limits. The signals that those read are the last of `inputs`.
    pub fn restrain(&self, builder: ProblemBuilder, inputs: &Inputs) -> ProblemBuilder {
        let builder =
            self.motion_loss.iter().fold(builder, |builder, (loss, on)| builder.motion_loss(*loss, on.clone()));
        let Some(Limits { bounds: [lower, upper], margins }) = &self.limits else { return builder };
        let signals = &inputs.signals[inputs.signals.len() - margins.columns.len()..];
        let formulas = self.equations.bound(margins, inputs.clock, |at| Logged::ByTime(signals[at].clone()));
        let builder = builder.lower(lower).upper(upper);
        margins.terms.iter().fold(builder, |builder, &margin| builder.inequality(formulas.sensor(&[margin])))
    }
}
