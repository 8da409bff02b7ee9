-- Stands for a text in a query, as bound_number does for a number. The text is bound in hexadecimal.
convert_from(decode(${{1}}::text, 'hex'), 'UTF8')
