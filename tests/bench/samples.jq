# Reads results.json, and summarises samples.

def samples($row; $case; $subject):
	[.[] | select(.row == $row) | .series[] | select(.case == $case and .subject == $subject) |
	 .values[]];

def samples($row; $case): samples($row; $case; "pimlatch");

def median: sort | if length == 0 then null else (.[(length - 1) / 2 | floor] + .[length / 2 | floor]) / 2 end;

def with_commas:
	if . >= 1000 then (. / 1000 | floor | with_commas) + "," + (1000 + . % 1000 | tostring)[1:]
	else tostring end;

# Three significant digits, or a whole number.
def figure:
	if . < 0 then "−" + (-. | figure)
	elif . >= 100 then round | with_commas
	elif . >= 10 then . * 10 | round / 10 | tostring
	else . * 100 | round / 100 | tostring end;

# The median, and the range if there is one.
def spread($unit):
	if length == 0 then "not measured"
	elif (min | figure) == (max | figure) then "\(median | figure)\($unit)"
	else "\(median | figure)\($unit) (\(min | figure)–\(max | figure))" end;

def events:
	["join", "a better router joins"], ["drain", "drain"], ["stop", "stop"], ["restart", "restart"],
	["uplink", "uplink down for 2 s"];
