//! The commands that compute a result, as the original sends them.

use super::Session;
use crate::Result;
use crate::cqp::ResultName;
use crate::query_cache::identity::Fit;
use crate::query_cache::request::Request;

/// Leaves the result in CQP under the request's stem. `start` is a loaded entry with its matches.
pub async fn evaluate(
    session: &Session<'_>,
    request: &Request,
    start: Option<(&ResultName, Fit)>,
) -> Result<()> {
    let (cqp, name) = (session.link, request.stem.local());
    session.activate().await?;
    match start {
        Some((id, _)) => drop(cqp.exec(format!("{name} = {id}")).await?),
        None if request.has_subquery => run_with_subquery(session, request).await?,
        None => drop(
            cqp.exec_query(request.query.sent.after(&format!("{name} = ")))
                .await?,
        ),
    }

    let matches = session.size(name).await?.as_count();
    let cut = request
        .query
        .cut_afterwards
        .or(request.subquery.cut_afterwards);
    if let Some(cut) = cut.filter(|cut| matches > *cut) {
        cqp.exec(format!("cut {name} {cut}")).await?;
    }
    if matches > 0 {
        let fit = start.map(|(_, fit)| fit);
        let set_keyword = format!("set {name} keyword ");
        if fit == Some(Fit::OtherKeywords) {
            cqp.exec(format!("{set_keyword}NULL")).await?;
        }
        if fit != Some(Fit::Keywords) && !request.keyword().without_semicolons().is_blank() {
            cqp.exec(request.keyword().text().after(&set_keyword))
                .await?;
        }
        // Without a clause, this restores corpus order.
        cqp.exec(request.sort().text().after(&format!("sort {name} ")))
            .await?;
    }
    Ok(())
}

async fn run_with_subquery(session: &Session<'_>, request: &Request) -> Result<()> {
    let (cqp, name) = (session.link, request.stem.local());
    let first = format!("{name}-TEMP");
    cqp.exec_query(request.query.sent.after(&format!("{first} = ")))
        .await?;
    let outcome = if session.size(&first).await?.as_count() > 0 {
        cqp.exec(first.as_str()).await?;
        let outcome = cqp
            .exec_query(request.subquery.sent.after(&format!("{name} = ")))
            .await;
        // Also after an error, or the script's next query would search the first result.
        session.activate().await?;
        outcome
    } else {
        cqp.exec(format!("{name} = {first}")).await
    };
    session.discard(first).await?;
    outcome.map(drop)
}
