#include "ctl/row.h"

#include <time.h>

#include "config/text.h"

json_t *row_string(const char *text)
{
	char escaped[ROW_TEXT_MAX];

	if (!text)
		return json_null();
	text_escape(escaped, sizeof(escaped), text);
	return json_string_nocheck(escaped);
}

json_t *row_utf8(const char *text)
{
	json_t *if_valid = text && !text_has_control(text) ? json_string(text) : NULL;

	return if_valid ?: row_string(text);
}

json_t *row_address(const struct addr *address)
{
	return addr_is_none(address) ? json_null() : json_string_nocheck(addr_text(address));
}

json_t *row_microseconds(nsec_t span)
{
	return json_integer((json_int_t)(span / USEC));
}

json_t *row_between(nsec_t from, nsec_t to)
{
	nsec_t milliseconds = (later(from, to) - from) / MSEC;

	return from == NEVER || to == NEVER ? json_null() : json_real((double)milliseconds / 1000);
}

json_t *row_integer_if(bool present, json_int_t value)
{
	return present ? json_integer(value) : json_null();
}

const char *row_text(const json_t *row, const char *name)
{
	const char *text = json_string_value(json_object_get(row, name));

	return text ? text : "";
}

json_t *row_time(nsec_t time)
{
	time_t seconds = (time_t)(time / SEC_NS);
	char text[sizeof("2000-01-01T00:00:00")];
	struct tm parts;

	strftime(text, sizeof(text), "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &parts));
	return json_sprintf("%s.%03lluZ", text, time % SEC_NS / MSEC);
}
