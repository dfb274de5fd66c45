#include "wire/assert.h"

bool assert_parse(const struct pim_message *message, struct flow_name *name,
		  struct assert_metric *metric)
{
	struct reader body = message->body;

	name->group = pim_read_group(&body);
	name->source = pim_read_source(&body);
	metric->preference = reader_u32(&body);
	metric->metric = reader_u32(&body);
	metric->address = message->packet->source;
	return !body.failed &&
	       (metric->preference & ASSERT_RPT_BIT || !addr_is_none(&name->source));
}

void assert_write(struct writer *writer, const struct flow_name *name,
		  const struct assert_metric *metric)
{
	struct addr zero = addr_zero(addr_family(&name->group));

	pim_write_header(writer, PIM_ASSERT, 0);
	pim_write_masked(writer, &name->group, 0);
	pim_write_unicast(writer, addr_is_none(&name->source) ? &zero : &name->source);
	writer_u32(writer, metric->preference);
	writer_u32(writer, metric->metric);
}
