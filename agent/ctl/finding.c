#include "ctl/finding.h"

bool finding_add(struct findings *findings, enum verdict verdict, const char *check,
		 const char *remedy, const char *format, ...)
{
	static const char *const names[] = {"ok", "warning", "problem"};
	json_t *row = json_object();
	char text[ROW_TEXT_MAX];

	text_format(text, format);
	row_put(row, "check", row_string(check));
	row_put(row, "status", row_string(names[verdict]));
	row_put(row, "text", row_string(text));
	row_put(row, "remedy", row_string(remedy));
	findings->problems += verdict == VERDICT_PROBLEM;
	findings->sink(row, findings->context);
	return verdict != VERDICT_PROBLEM;
}
