-- The demo data: eight invented people.
CREATE TABLE dbo.testTable (
    ID int IDENTITY PRIMARY KEY,
    Name nvarchar(100) NOT NULL,
    Address nvarchar(200),
    Sex varchar(10),
    Age int
);

INSERT INTO dbo.testTable (Name, Address, Sex, Age) VALUES
    ('Ada Whitlock', '14 Alder Street', 'F', 34),
    ('Bruno Okafor', '220 Harbor Road', 'M', 58),
    ('Carmen Ito', '7 Mill Lane', 'F', 21),
    ('Devin O''Rourke', '91 Quarry Hill', 'M', 45),
    ('Elif Marsh', '3 Lantern Court', 'F', 67),
    ('Farid Lindqvist', '560 Canal Walk', 'M', 29),
    ('Greta Nwosu', '48 Orchard Row', 'F', 17),
    ('Hugo Tran', '12 Signal Square', 'M', 45);
