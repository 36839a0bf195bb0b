from projections.audit.action_log import log_page


async def read_log(store, wanted, offset, limit):
    return (await log_page(store, wanted, offset, limit)).items
