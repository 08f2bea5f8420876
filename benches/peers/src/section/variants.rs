//! Iterations with QR, automatic differentiation or formulas, against a plain IEKS iteration.

use anyhow::Result;
use retrodict::model::{DifferentiableMotion, DifferentiableSensor};
use retrodict::{Backend, Method};

use crate::ours;
use crate::problems::formulas;
use crate::problems::turn::{self, TurnLog};
use crate::race::Effort;
use crate::table::{self, Target, grouped};
use crate::user_models::{BearingFrom, Turn};

pub fn run(effort: Effort) -> Result<()> {
    let note = "One iteration on the turn problem, over one of the IEKS with banded Cholesky and analytic Jacobians.";
    table::begin_ratios("QR, formulas and automatic differentiation", note, ["variant", "IEKS"]);
    for steps in [500, effort.size(100_000)] {
        let log = TurnLog::simulate(steps, 1);
        let ready_made = log.problem()?;
        let analytic = log.problem_with(Turn, BearingFrom)?;
        let automatic = log.problem_with(Turn.autodiff(), |station| BearingFrom(station).autodiff())?;
        let written = log.problem_with(formulas::motion(), formulas::bearing)?;
        let ieks = ours::ieks(Backend::Cholesky, &turn::start(steps)?);
        let (ipls, qr) = (ieks.clone().method(Method::Ipls), ieks.clone().backend(Backend::Qr));
        let [plain, with_ipls, with_qr, with_automatic, with_analytic, with_formulas, ipls_with_formulas] = effort
            .race([
                &mut || ours::iteration(&ieks, &ready_made),
                &mut || ours::iteration(&ipls, &ready_made),
                &mut || ours::iteration(&qr, &ready_made),
                &mut || ours::iteration(&ieks, &automatic),
                &mut || ours::iteration(&ieks, &analytic),
                &mut || ours::iteration(&ieks, &written),
                &mut || ours::iteration(&ipls, &written),
            ])?;

        let case = |name| format!("K = {}, {name}", grouped(steps));
        table::compare(&case("QR"), steps, [&with_qr, &plain], Target::AtMost(3.0))?;
        table::compare(&case("formulas"), steps, [&with_formulas, &plain], Target::AtMost(1.5))?;
        table::compare(&case("formulas, both by IPLS"), steps, [&ipls_with_formulas, &with_ipls], Target::AtMost(1.5))?;
        for (name, baseline) in [
            ("automatic over the ready-made models", &plain),
            ("automatic over the same functions, analytic", &with_analytic),
        ] {
            table::compare(&case(name), steps, [&with_automatic, baseline], Target::AtMost(1.5))?;
        }
    }
    Ok(())
}
