#include "config/text.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DIGITS "0123456789"

const char *text_parse_number(const char *text, uint64_t *number)
{
	bool is_hex = strncasecmp(text, "0x", 2) == 0;
	const char *digits = is_hex ? text + 2 : text + (*text == '+');
	size_t count = strspn(digits, is_hex ? DIGITS "abcdefABCDEF" : DIGITS);
	/* Programs that write JSON may give 100 as 100.0. */
	const char *rest = strcmp(digits + count, ".0") == 0 ? "" : digits + count;

	if (*text == '-' && isdigit((unsigned char)text[1]))
		return "is negative";
	if (count && *rest && strchr(".,_' eE", *rest))
		return "is ambiguous; write a whole number in digits alone";
	if (!count || *rest)
		return "is not a whole number";
	if (!is_hex && count > 1 && *digits == '0')
		return "is ambiguous, as YAML may read it as octal; drop the leading zero";
	*number = strtoull(digits, NULL, is_hex ? 16 : 10); /* saturates, past any range */
	return NULL;
}

static nsec_t unit_size(const char *name)
{
	static const struct {
		const char *names[5];
		nsec_t size;
	} units[] = {
		{{"us", "usec", "\u00b5s", "microsecond", "microseconds"}, USEC},
		{{"ms", "msec", "msecs", "millisecond", "milliseconds"}, MSEC},
		{{"s", "sec", "secs", "second", "seconds"}, SEC_NS},
		{{"m", "min", "mins", "minute", "minutes"}, 60 * SEC_NS},
		{{"h", "hr", "hrs", "hour", "hours"}, 3600 * SEC_NS},
	};

	for (size_t i = 0; i < ARRAY_SIZE(units); i++)
		for (size_t n = 0; n < ARRAY_SIZE(units[i].names); n++)
			if (strcasecmp(name, units[i].names[n]) == 0)
				return units[i].size;
	return 0;
}

const char *text_parse_duration(const char *text, nsec_t *duration)
{
	size_t whole = strspn(text, DIGITS);
	const char *fraction = text + whole + (text[whole] == '.');
	size_t decimals = strspn(fraction, DIGITS);
	const char *rest = fraction + decimals + strspn(fraction + decimals, " ");
	nsec_t unit = unit_size(rest);

	*duration = 0;
	if (strcmp(text, "0") == 0)
		return NULL;
	if (*text == '-' && isdigit((unsigned char)text[1]))
		return "is negative";
	if (whole && *rest == ',')
		return "is ambiguous; write a decimal point, and no separator of thousands";
	if (whole + decimals && !*rest)
		return "is ambiguous without a unit: us, ms, s, min or h";
	if (!(whole + decimals) || !unit)
		return "is not a duration such as 30s, 0.5s or 100ms";

	nsec_t count = whole ? strtoull(text, NULL, 10) : 0;

	if (count >= NEVER / unit) {
		*duration = NEVER;
		return NULL;
	}
	*duration = count * unit;
	for (size_t i = 0; i < decimals; i++)
		*duration += (nsec_t)(fraction[i] - '0') * (unit /= 10);
	return NULL;
}

struct quantity_text text_format_duration(nsec_t duration)
{
	struct quantity_text out;
	bool seconds = !duration || duration >= SEC_NS;
	nsec_t unit = seconds ? SEC_NS : duration >= MSEC ? MSEC : USEC;
	const char *name = seconds ? "s" : unit == MSEC ? "ms" : "us";
	int end = snprintf(out.text, sizeof(out.text), "%llu.%09llu", duration / unit,
			   duration % unit * (SEC_NS / unit));

	while (out.text[end - 1] == '0')
		end--;
	end -= out.text[end - 1] == '.';
	snprintf(out.text + end, sizeof(out.text) - end, "%s", name);
	return out;
}

/* Each is 1,024 times the last. */
static const char *const size_units[][3] = {
	{"kB", "KiB", "k"}, {"MB", "MiB", "M"}, {"GB", "GiB", "G"}};

const char *text_parse_size(const char *text, __u64 *size)
{
	size_t digits = strspn(text, DIGITS);
	const char *unit = text + digits + strspn(text + digits, " ");

	if (*text == '-' && isdigit((unsigned char)text[1]))
		return "is negative";
	if (digits && !*unit)
		return "is ambiguous without a unit: kB, MB or GB";
	for (size_t i = 0; digits && i < ARRAY_SIZE(size_units); i++) {
		for (size_t n = 0; n < ARRAY_SIZE(size_units[i]); n++) {
			if (strcasecmp(unit, size_units[i][n]) != 0)
				continue;
			if (__builtin_mul_overflow(strtoull(text, NULL, 10), 1024ULL << 10 * i,
						   size))
				*size = UINT64_MAX;
			return NULL;
		}
	}
	return "is not a whole size such as 64MB";
}

struct quantity_text text_format_size(__u64 size)
{
	struct quantity_text out;
	size_t unit = 0;

	for (size /= 1024; size && size % 1024 == 0 && unit < ARRAY_SIZE(size_units) - 1; unit++)
		size /= 1024;
	snprintf(out.text, sizeof(out.text), "%ju%s", (uintmax_t)size, size_units[unit][0]);
	return out;
}

bool text_has_control(const char *text)
{
	for (const uint8_t *byte = (const uint8_t *)text; *byte; byte++)
		if (*byte < ' ' || *byte == 0x7f || (*byte == 0xc2 && byte[1] < 0xa0))
			return true;
	return false;
}

bool text_ends_with(const char *text, const char *suffix)
{
	size_t length = strlen(text), tail = strlen(suffix);

	return length >= tail && strcmp(text + length - tail, suffix) == 0;
}
