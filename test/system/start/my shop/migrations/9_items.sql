CREATE TABLE items (name TEXT); -- a comment; with a semicolon
