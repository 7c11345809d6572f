INSERT INTO items VALUES ('tea; green');
