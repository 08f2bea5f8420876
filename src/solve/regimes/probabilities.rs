//! The forward and backward recursions over the moves that a search has weighed.

/// Each regime's probability at each stage. A regime has so many `ages` among the states, which begin with the
/// log-probabilities `first`. A move has its two states and its gain.
pub(super) fn probabilities(first: &[f64], stages: &[&[([u8; 2], f32)]], ages: usize) -> Vec<f64> {
    let add = |a: f64, b: f64| if a.min(b).is_finite() { a.max(b) + (-(a - b).abs()).exp().ln_1p() } else { a.max(b) };
    // Sums the paths over one stage, from one side of its moves to the other, and scales the result so that none overflows.
    let pass = |known: &[f64], moves: &[([u8; 2], f32)], side: usize| {
        let mut sums = vec![f64::NEG_INFINITY; first.len()];
        for (states, gain) in moves {
            let sum = &mut sums[usize::from(states[1 - side])];
            *sum = add(*sum, known[usize::from(states[side])] + f64::from(*gain));
        }
        let most = sums.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        sums.iter_mut().for_each(|sum| *sum -= most);
        sums
    };
    let mut forward = vec![first.to_vec()];
    for (stage, moves) in stages.iter().enumerate() {
        forward.push(pass(&forward[stage], moves, 0));
    }
    let (count, mut backward) = (first.len() / ages, vec![0.0; first.len()]);
    let mut all = vec![0.0; stages.len() * count];
    for ((shares, moves), forward) in all.chunks_exact_mut(count).zip(stages).zip(&forward[1..]).rev() {
        let joint = Vec::from_iter(forward.iter().zip(&backward).map(|(before, after)| before + after));
        let total = joint.iter().copied().fold(f64::NEG_INFINITY, add);
        joint.iter().enumerate().for_each(|(state, own)| shares[state / ages] += (own - total).exp());
        backward = pass(&backward, moves, 1);
    }
    all
}
