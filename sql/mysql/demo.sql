-- The demo data: eight invented people.
CREATE TABLE testTable (
    ID INT AUTO_INCREMENT PRIMARY KEY,
    Name VARCHAR(100) CHARACTER SET utf8mb4 NOT NULL,
    Address VARCHAR(200) CHARACTER SET utf8mb4,
    Sex VARCHAR(10),
    Age INT
);

INSERT INTO testTable (Name, Address, Sex, Age) VALUES
    ('Ada Whitlock', '14 Alder Street', 'F', 34),
    ('Bruno Okafor', '220 Harbor Road', 'M', 58),
    ('Carmen Ito', '7 Mill Lane', 'F', 21),
    ('Devin O''Rourke', '91 Quarry Hill', 'M', 45),
    ('Elif Marsh', '3 Lantern Court', 'F', 67),
    ('Farid Lindqvist', '560 Canal Walk', 'M', 29),
    ('Greta Nwosu', '48 Orchard Row', 'F', 17),
    ('Hugo Tran', '12 Signal Square', 'M', 45);
