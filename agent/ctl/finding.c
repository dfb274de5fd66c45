#include "ctl/finding.h"

bool finding_add(struct findings *findings, enum verdict verdict, const char *check,
		 const char *remedy, const char *format, ...)
{
	static const char *const names[] = {"ok", "warning", "problem"};
	json_t *row = json_object();
	va_list arguments;

	va_start(arguments, format);
	put(row, "check", json_text(check));
	put(row, "status", json_text(names[verdict]));
	put(row, "text", json_formatted(format, arguments));
	put(row, "remedy", json_text(remedy));
	va_end(arguments);
	findings->problems += verdict == VERDICT_PROBLEM;
	findings->sink(row, findings->context);
	return verdict != VERDICT_PROBLEM;
}
